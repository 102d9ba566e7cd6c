# Two minutes in TurtleBot 4's maze, from a dead end that opens away from the first goal.
# The map is turtlebot4_navigation's; point "file" at your copy.
robot: {preset: turtlebot4}
start: {x: [-9.3, -9.1], y: [-8.6, -8.4], theta: [-3.14, 3.14]}
regions:
  walls: {shape: map, file: ../../../shared/maps/maze.yaml}
  ward: {shape: circle, center: [-9.5, -2], radius: 0.4}
  lobby: {shape: circle, center: [-2.5, 0], radius: 0.5}
spec: F[0,70] ward and G[117,120] lobby and G not walls
disturbance: {delay: 0.1, position_noise: 0.01, heading_noise: 0.02, speed_noise: 0.01, input_gain: [0.9, 1.1]}
