# Catch up with a cart, and ride alongside it for three seconds.
robot: {model: double_integrator, radius: 0.2, limits: {ax: 1.5, ay: 1.5, vx: 2, vy: 2}}
start: {x: [-0.5, 0.5], y: [-0.5, 0.5]}
regions:
  cart: {shape: circle, center: [-2, 6], radius: 0.6, path: [[0, 0, 0], [20, 14, 0]]}
  post: {shape: circle, center: [2, 3], radius: 0.7}
spec: F[0,12] G[0,3] cart and G not post
