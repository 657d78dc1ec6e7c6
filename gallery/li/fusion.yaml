# Figures 4 to 6 and the fused rows of Table 1. Sensor 1 has a link that can be made to fail.
cascadence: 1
name: fusion of three delayed sensors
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
  sensor1: {type: Sensor, sensor: s1, P0: 1}
  sensor2: {type: Sensor, sensor: s2, P0: 1}
  sensor3: {type: Sensor, sensor: s3, P0: 1}
  link: {type: PacketLoss}
  y: {type: Mux, inputs: 3}
  fusion:
    type: FusionFilter
    model: system
    sensors: [s1, s2, s3]
    weights: matrix
    update_first: false
wires:
  - u -> plant.u, fusion.u
  - plant.x -> sensor1, sensor2, sensor3
  - sensor1 -> link
  - link -> y.u1
  - sensor2 -> y.u2
  - sensor3 -> y.u3
  - y -> fusion.y
run: {steps: 101, seed: 1}
