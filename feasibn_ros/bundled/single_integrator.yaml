# A holonomic base that takes velocities: its barriers have relative degree 1.
robot: {model: single_integrator, radius: 0.2, limits: {vx: 1, vy: 1}}
start: {x: [0, 1], y: [0, 1]}
regions:
  sample: {shape: circle, center: [6, 1], radius: 0.5}
  bench: {shape: box, x: [1, 2.5], y: [5, 6]}
  pillar: {shape: circle, center: [3.2, 0.8], radius: 0.8}
  cabinet: {shape: box, x: [3, 5], y: [3, 4]}
spec: F[0,9] sample and G[18,20] bench and G not (pillar or cabinet)
