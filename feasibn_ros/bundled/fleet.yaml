# Three couriers share the doors of an office, and its orders. `feasibn evaluate fleet` rehearses it.
robot:
  preset: turtlebot4
  limits: {v: [0, 0.6]}
  laser: {range: 8}
regions:
  walls: {shape: map, file: maps/office.yaml}
  store: {shape: circle, center: [1.0, 1.0], radius: 0.4}
  pharmacy: {shape: circle, center: [3.0, 5.8], radius: 0.4, exclusive: true}
  lab: {shape: circle, center: [6.5, 6.0], radius: 0.4}
  ward: {shape: circle, center: [10.5, 1.0], radius: 0.4}
rules: G not walls
orders:
  meds: {visit: [pharmacy, ward], stay: 5, within: 3 min}
  samples: {visit: [ward, lab], stay: 3, within: 3 min}
  linen: {visit: [store, ward], stay: 5, within: 3 min}
disturbance: {delay: 0.1, lag: 0.1, position_noise: 0.005, heading_noise: 0.01, speed_noise: 0.01,
              position_bias: 0.02, heading_bias: 0.01, input_gain: [0.9, 1.1]}
rehearsal:
  robots: {ada: [1.0, 1.0, 0.0], bo: [6.5, 6.0, -1.6], cy: [10.5, 1.0, 3.1]}
  orders:
    meds: {at: 1}
    samples: {at: 2}
    linen: {at: 3}
    more meds: {at: 6, spec: meds}
    more linen: {at: 30, spec: linen}
