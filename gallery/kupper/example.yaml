# Section V. Table I has start = 0, and Table II start = 4.
cascadence: 1
name: cascaded fractional Kalman filter
parameters:
  start: 0                 # the filters' estimate at and before sample 0; the plant starts at 0
  plant_noise: 0.001       # the process noise that is simulated
  A:
    - [-0.3, 0.4, 0, 0, 0]
    - [-0.2, -0.1, 0, 0, 0]
    - [0, 0.05, -0.2, -0.1, 0]
    - [0, 0.1, 0.1, -0.2, 0]
    - [0, -0.1, 0, -0.05, 0.2]
  B: [0, 0.1, 0.1, 0, 0.1]
  C: [[0, 1, 0, 0, 0], [1, 0, 1, 0, 0], [0, 1, 0, 0, 1]]
  order: [0.7, 1.2, 0.8, 0.5, 0.2]
models:
  system: {type: FractionalModel, A: A, B: B, C: C, order: order, memory: 300, Q: 0.001, R: 0.001}
  truth: {type: FractionalModel, A: A, B: B, C: C, order: order, memory: 300, Q: plant_noise, R: 0.001}
blocks:
  u: {type: Step, time: 10, after: 3.3}   # not printed; this fits the signal-to-noise ratios
  plant: {type: Plant, model: truth}
  fkf: {type: LocalKF, model: system, x0: start, P0: 100, update_first: false, prehistory: true}
  cfkf1: {type: CascadeFilter, model: system, case: 1, x0: start, P0: 100, update_first: false, prehistory: true}
  cfkf2: {type: CascadeFilter, model: system, case: 2, x0: start, P0: 100, update_first: false, prehistory: true}
wires:
  - u -> plant.u, fkf.u, cfkf1.u, cfkf2.u
  - plant.y -> fkf.y, cfkf1.y, cfkf2.y
run: {steps: 301, seed: 1}
