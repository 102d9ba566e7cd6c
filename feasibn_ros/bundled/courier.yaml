# A courier's shift: orders come in while it works. `feasibn evaluate courier` rehearses it.
robot:
  preset: turtlebot4
  limits: {v: [0, 0.6]}
  laser: {range: 8}
start: {x: 1, y: 1, theta: [-3.1, 3.1]}
regions:
  walls: {shape: map, file: maps/office.yaml}
  store: {shape: circle, center: [1.0, 1.0], radius: 0.4}
  pharmacy: {shape: circle, center: [3.0, 5.8], radius: 0.4}
  lab: {shape: circle, center: [6.5, 6.0], radius: 0.4}
  ward: {shape: circle, center: [10.5, 1.0], radius: 0.4}
rules: G not walls
orders:
  meds: {visit: [pharmacy, ward], stay: 5, within: 3 min}
  samples: {visit: [lab, pharmacy], any_order: true, stay: 3, within: 4 min}
  linen: {visit: store, stay: 20, within: 50}
  blood: {visit: pharmacy, stay: 3, within: 35, priority: 1}
disturbance: {delay: 0.1, lag: 0.1, position_noise: 0.005, heading_noise: 0.01, speed_noise: 0.01,
              position_bias: 0.02, heading_bias: 0.01, input_gain: [0.9, 1.1]}
rehearsal:
  orders:
    meds: {at: 0}
    samples: {at: 5}
    too soon: {at: 8, spec: "F[0,10] ward"}
    post: {at: 10, spec: "F[150,200] store", cancel_at: 30}
    linen: {at: 100}
    blood: {at: 104}
  pauses: [[20, 28]]
  power_cuts: [[48, 58]]
  obstacles:
    trolley: {shape: box, x: [4.6, 5.2], y: [3.4, 3.8]}
