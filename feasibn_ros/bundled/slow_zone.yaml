# The only way to the dock crosses a walkway, where the robot must keep to 0.3 m/s.
robot: {model: unicycle, radius: 0.2, limits: {omega: 2, a: 1, v: [0, 1.5], y: [-2, 2]}}
start: {x: [-0.2, 0.2], y: [-0.2, 0.2], theta: [-0.3, 0.3]}
regions:
  walkway: {shape: box, x: [3, 4], y: [-3, 3]}
  dock: {shape: circle, center: [8, 0], radius: 0.5}
spec: F[0,25] dock and G (walkway -> v <= 0.3)
