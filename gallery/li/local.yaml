# Figures 1 to 3 and the single filters of Table 1. With [s1, s2, s3] as every block's sensor,
# the filters are centralised.
cascadence: 1
name: three filters for one delayed sensor
parameters:
  correlation: 0           # "Q = 2" is 2 I with 0, and 2 [1 1; 1 1] with 1
models:
  system:
    type: FractionalModel
    A: [[0, 0.6], [-0.3, -0.1]]
    B: [1, 1]
    order: [0.5, 0.7]
    Q: [[2, 2 * correlation], [2 * correlation, 2]]
  s1: {type: SensorModel, taps: [[4, 4], [1, 0]], R: 2}
  s2: {type: SensorModel, taps: [[4, 4], [1, 0], [0, 1]], R: 3}
  s3: {type: SensorModel, taps: [[6, 4], [0, 1], [1, 0]], R: 5}
blocks:
  u: {type: Sine, amplitude: 15, frequency: 3 / (2 * pi)}
  plant: {type: Plant, model: system, P0: 1}
  sensor: {type: Sensor, sensor: s1, P0: 1}
  augmented: {type: LocalKF, model: system, sensor: s1, delays: augment, update_first: false}
  approximate: {type: LocalKF, model: system, sensor: s1, delays: approximate, update_first: false}
  optimal: {type: LocalKF, model: system, sensor: s1, method: optimal, update_first: false}
wires:
  - u -> plant.u, augmented.u, approximate.u, optimal.u
  - plant.x -> sensor
  - sensor -> augmented.y, approximate.y, optimal.y
run: {steps: 101, seed: 1}
