# From deep in an aisle of Nav2's warehouse to behind the far racks, and on to the bay.
# The map is nav2_bringup's; point "file" at your copy.
robot: {preset: jackal}
start: {x: [1.7, 2.3], y: [-18.3, -17.7], theta: [-3.14, 3.14]}
regions:
  walls: {shape: map, file: ../../../shared/maps/warehouse.yaml}
  rack: {shape: circle, center: [2, 13], radius: 0.6}
  bay: {shape: box, x: [-13.5, -12], y: [0, 2]}
spec: F[0,35] rack and G[58,60] bay and G not walls
disturbance: {delay: 0.1, position_noise: 0.02, heading_noise: 0.02, speed_noise: 0.03, input_gain: [0.9, 1.1]}
