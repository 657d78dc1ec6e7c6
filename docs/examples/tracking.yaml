cascadence: 1                        # format version
name: tracking
dt: 1.0
parameters: {alpha: 0.5}
models:
  cell: {type: FractionalModel, A: -0.5, B: 1, C: 2, order: alpha, Q: 1.06, R: 4}
blocks:
  u: {type: Step}
  plant: {type: Plant, model: cell}
  kf: {type: LocalKF, model: cell, P0: 1}
wires:
  - u -> plant.u, kf.u
  - plant.y -> kf.y
run: {steps: 1000, seed: 1}
