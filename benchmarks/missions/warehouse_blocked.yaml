# An aisle of Nav2's warehouse turns out to be shut. The map is nav2_bringup's; point "file" at your copy.
robot: {preset: jackal, laser: {range: 8}}
start: {x: 2, y: -18, theta: 1.57}
regions:
  walls: {shape: map, file: ../../../shared/maps/warehouse.yaml}
  rack: {shape: circle, center: [2, 13], radius: 0.6}
spec: F[0,90] rack and G not walls
disturbance: {delay: 0.1, position_noise: 0.01, heading_noise: 0.01, speed_noise: 0.01, input_gain: [0.9, 1.1]}
rehearsal:
  obstacles:
    barrier: {shape: box, x: [-2, 6], y: [-8.1, -8]}
