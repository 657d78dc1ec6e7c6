# Tables 1 to 7. With A = -1.5 and order = 1 the plant is the integer one of Tables 6 and 7.
cascadence: 1
name: colored noise of constant order
parameters:
  A: -0.5
  order: 0.5
  alpha: 0.5               # the order of the noise
  F: -0.4 - alpha
  filter_alpha: alpha
  F_error: 0
  filter_variance: 1.06
  baseline_order: order
  noise_variance: 1.3372   # the mean variance of the colored noise, which depends on alpha
models:
  system: {type: FractionalModel, A: A, C: 2, order: order}
  baseline: {type: FractionalModel, A: A, C: 2, order: baseline_order, Q: noise_variance, R: 4}
  augmented:               # what system.with_colored_noise(...) gives
    type: FractionalModel
    A: [[A, 1], [0, F + F_error]]
    C: [2, 0]
    order: [order, filter_alpha]
    Q: [0, filter_variance]
    R: 4
blocks:
  noise: {type: ColoredNoise, order: alpha, F: F, variance: 1.06}
  plant: {type: Plant, model: system}
  v: {type: WhiteNoise, variance: 4}
  y: {type: Sum}
  fkf: {type: LocalKF, model: baseline, update_first: false}
  cfkf: {type: LocalKF, model: augmented, update_first: false}
wires:
  - noise -> plant.w
  - plant.y -> y.u1
  - v -> y.u2
  - y -> fkf.y, cfkf.y
run: {steps: 1001, seed: 1}
