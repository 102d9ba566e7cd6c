robot:
  model: point_mass
  radius: 0.2
  limits: {fx: 6, fy: 6, fz: [5, 25], z: [0, 6]}
start: {x: [0, 1], y: [0, 1], z: [1, 1.5]}
regions:
  gate: {shape: sphere, center: [6, 1, 4], radius: 0.7}
  perch: {shape: sphere, center: [6, 7, 1.5], radius: 0.7}
  lamp: {shape: sphere, center: [3.2, 0.8, 2.6], radius: 1}
  balloon: {shape: sphere, center: [6, 4, 2.8], radius: 1}
spec: F[0,4] gate and G[8,9] perch and G not (lamp or balloon)
