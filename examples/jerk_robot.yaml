robot:
  model: jerk_robot
  radius: 0.1
  limits: {jx: 10, jy: 10, ax: 3, ay: 3, vx: 3, vy: 3}
start: {x: [0, 1], y: [0, 1]}
regions:
  pickup: {shape: circle, center: [3, 6], radius: 1}
  dock: {shape: circle, center: [9, 8], radius: 1}
  crate: {shape: superellipse, center: [3, 2.8], half_axes: [1.2, 0.9]}
  shelf: {shape: superellipse, center: [6.2, 6.6], half_axes: [0.9, 1.4]}
spec: F[0,5] pickup and F[5,10] dock and G not (crate or shelf)
