# Five goals in any order. The order in the formula would take too long.
robot: {model: unicycle, radius: 0.2, limits: {omega: 3, a: 2, v: [0, 2]}}
start: {x: [-0.3, 0.3], y: [-0.3, 0.3], theta: [0, 1]}
regions:
  a: {shape: circle, center: [9, 8], radius: 0.5}
  b: {shape: circle, center: [3, 0], radius: 0.5}
  c: {shape: circle, center: [0, 7], radius: 0.5}
  d: {shape: circle, center: [9, 1], radius: 0.5}
  e: {shape: circle, center: [4, 9], radius: 0.5}
  island: {shape: box, x: [3, 7], y: [2.5, 6]}
spec: F[0,30] a and F[0,30] b and F[0,30] c and F[0,30] d and F[0,30] e and G not island
