# Friedrich and Ament's Figure 7: one element cools from 80 °C. The log is a placeholder.
cascadence: 1
name: element
dt: 30
parameters: {p2: 1.0e-3, ambient: 20}
blocks:
  log: {type: Constant, value: 20}
  excess: {type: Integrator, x0: 80 - ambient}
  loss: {type: Gain, k: -p2}
  temperature: {type: Expression, formula: ambient + u}
wires:
  - excess -> loss -> excess
  - excess -> temperature
run: {duration: 14400, solver: rk4}
