# A TurtleBot3 Burger in a two-room lab: visit the printer, then park on the charger.
robot: {preset: turtlebot3_burger}
start: {x: [-0.1, 0.1], y: [-0.1, 0.1], theta: [-0.5, 0.5]}
regions:
  walls: {shape: map, file: maps/lab.yaml}
  printer: {shape: circle, center: [3.6, 0.1], radius: 0.25}
  charger: {shape: circle, center: [3.7, 2.1], radius: 0.25}
spec: F[0,32] printer and G[47,50] charger and G not walls
disturbance: {delay: 0.1, position_noise: 0.01, heading_noise: 0.02, speed_noise: 0.01, input_gain: [0.9, 1.1]}
