# Out of a U that opens away from the goal, on a robot that cannot reverse.
robot: {preset: turtlebot4}
start: {x: [0.8, 1.1], y: [-0.2, 0.2], theta: [-3.14, 3.14]}
regions:
  pen: {shape: polygon, points: [[-1, 1], [-1, 1.1], [2, 1.1], [2, -1.1], [-1, -1.1], [-1, -1], [1.9, -1], [1.9, 1]]}
  goal: {shape: circle, center: [3, 0], radius: 0.4}
spec: F[0,45] goal and G not pen
disturbance: {delay: 0.1, position_noise: 0.01, heading_noise: 0.02, speed_noise: 0.01, input_gain: [0.9, 1.1]}
