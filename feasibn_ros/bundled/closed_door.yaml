# Collect a parcel, then park at either dock. The door to the nearer one turns out to be shut, and people are about.
robot:
  preset: turtlebot4
  limits: {v: [0, 0.6]}
  laser: {range: 8}
start: {x: [0.9, 1.1], y: [0.9, 1.1], theta: [-3.1, 3.1]}
regions:
  walls: {shape: map, file: maps/office.yaml}
  parcel: {shape: circle, center: [3.0, 5.8], radius: 0.4}
  near_dock: {shape: circle, center: [6.5, 6.0], radius: 0.4}
  far_dock: {shape: circle, center: [10.5, 1.0], radius: 0.4}
rules: G not walls
spec: F[0,25] parcel and F[15,70] (near_dock or far_dock)
disturbance: {delay: 0.1, lag: 0.1, position_noise: 0.005, heading_noise: 0.01, speed_noise: 0.01,
              position_bias: 0.02, heading_bias: 0.01, input_gain: [0.9, 1.1]}
rehearsal:
  obstacles:
    door: {shape: box, x: [6.3, 7.7], y: [4.5, 4.6]}
  walkers:
    visitor: {route: [[11.3, 3.9], [0.7, 3.9]], speed: 0.7}
    porter: {route: [[9.0, 6.2], [10.0, 5.0], [10.0, 3.2], [5.0, 3.0]], speed: 0.6, legs: true}
