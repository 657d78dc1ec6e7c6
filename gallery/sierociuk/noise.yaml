# Fractional noise made from a white sequence that can be looked at, or replaced.
cascadence: 1
name: fractional noise
parameters: {alpha: 0.5, F: 0, swing: 0, lag: 0}
models:
  coloring: {type: FractionalModel, A: F, order: alpha}
blocks:
  white: {type: WhiteNoise}
  order: {type: Sine, offset: alpha, amplitude: swing, frequency: 0.003 / pi, phase: -0.006 * lag}
  noise: {type: Plant, model: coloring}
wires:
  - white -> noise.w
  - order -> noise.order
run: {steps: 1501, seed: 1}
