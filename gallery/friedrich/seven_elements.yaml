# Friedrich and Ament's Figure 8: seven elements, heated in the middle, with sensors there and at
# both ends. It is their equation 50, in continuous time and with a negative diagonal.
# The log is a placeholder.
cascadence: 1
name: rod
dt: 30
parameters:
  p1: 1.0e-4
  p2: 1.0e-3
  p3: 1.8067e-4
  p4: 2.2561e-4
  ambient: 20
  inner: -2 * p2 - p3
  outer: -p2 - p4
blocks:
  log: {type: Constant, value: [20, 20, 20]}
  heating: {type: Constant, value: 0.03}   # K/s
  excess:
    type: StateSpace
    A:
      - [outer, p1, 0, 0, 0, 0, 0]
      - [p1, inner, p1, 0, 0, 0, 0]
      - [0, p1, inner, p1, 0, 0, 0]
      - [0, 0, p1, inner, p1, 0, 0]
      - [0, 0, 0, p1, inner, p1, 0]
      - [0, 0, 0, 0, p1, inner, p1]
      - [0, 0, 0, 0, 0, p1, outer]
    B: [0, 0, 0, 1, 0, 0, 0]
  temperature: {type: Expression, formula: "ambient + u[::3]"}
wires:
  - heating -> excess -> temperature
run: {duration: 28800, solver: rk4}
