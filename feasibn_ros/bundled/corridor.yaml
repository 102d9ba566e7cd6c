# Stay inside three overlapping boxes all the way to the door.
robot: {model: double_integrator, limits: {ax: 1, ay: 1, vx: 1.5, vy: 1.5}}
start: {x: [0.4, 0.6], y: [0.4, 0.6]}
regions:
  south: {shape: box, x: [0, 5], y: [0, 1]}
  east: {shape: box, x: [4, 5], y: [0, 5]}
  north: {shape: box, x: [4, 9], y: [4, 5]}
  door: {shape: circle, center: [8.4, 4.5], radius: 0.5}
spec: F[0,20] door and G (south or east or north)
