# A night shift: two posts to patrol, a call button, and a battery. `feasibn evaluate night_shift` rehearses it.
robot: {preset: turtlebot4, limits: {v: [0, 0.6]}}
start: {x: 1, y: 1}
regions:
  walls: {shape: map, file: maps/office.yaml}
  dock: {shape: circle, center: [1.0, 1.0], radius: 0.4}
  desk: {shape: circle, center: [3.0, 5.8], radius: 0.4}
  lab: {shape: circle, center: [6.5, 6.0], radius: 0.4}
  ward: {shape: circle, center: [10.5, 1.0], radius: 0.4}
signals: {call: {expect: 15}, alarm: {}}
battery: {charger: dock, reserve: 0.15, endurance: 5 min, charge_time: 100}
rules: G not walls and G (alarm -> v <= 0.3)
orders:
  rounds: {patrol: [lab, ward], every: 3 min}
  answer: {when: call, visit: desk, within: 70}
rehearsal:
  orders: {rounds: {at: 0}, answer: {at: 0}}
  signals: {call: [[40, on], [75, off], [230, on], [275, off]], alarm: [[150, on], [200, off]]}
  battery: 0.4
  duration: 6 min
