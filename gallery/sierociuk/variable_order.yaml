# Table 8: the integer plant, with noise of the order 0.5 + 0.2 sin(0.006 (k - lag)).
cascadence: 1
name: colored noise of variable order
parameters: {lag: 0, filter_variance: 1.06, noise_variance: 6.8804}
models:
  system: {type: FractionalModel, A: -1.5, C: 2, order: 1}
  baseline: {type: FractionalModel, A: -1.5, C: 2, order: 1, Q: noise_variance, R: 4}
  augmented:
    type: FractionalModel
    A: [[-1.5, 1], [0, 0]]
    C: [2, 0]
    order: [1, 0.5]
    Q: [0, filter_variance]
    R: 4
blocks:
  orders:
    type: Sine
    offset: [1, 0.5]
    amplitude: [0, 0.2]
    frequency: 0.003 / pi
    phase: -0.006 * lag
  order: {type: Selector, indices: 1}
  noise: {type: ColoredNoise, variance: 1.06}
  plant: {type: Plant, model: system}
  v: {type: WhiteNoise, variance: 4}
  y: {type: Sum}
  fkf: {type: LocalKF, model: baseline, update_first: false}
  cfkf: {type: LocalKF, model: augmented, update_first: false}
  cvofkf: {type: LocalKF, model: augmented, update_first: false}
wires:
  - orders -> order, cvofkf.order
  - order -> noise.order
  - noise.y -> plant.w
  - plant.y -> y.u1
  - v -> y.u2
  - y -> fkf.y, cfkf.y, cvofkf.y
run: {steps: 1501, seed: 1}
