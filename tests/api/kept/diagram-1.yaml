# Kept as it was written for format 1. Never change it.
cascadence: 1
name: kept
dt: 0.1
parameters: {alpha: 0.6, twice: 2 * alpha}
models:
  cell: {type: FractionalModel, A: [[-0.5, 0], [0.2, -0.6]], B: [1, 0], order: [alpha, 0.8], Q: 0.1, R: 1}
  caputo: {type: FractionalModel, A: -1, B: 1, order: alpha, continuous: true, Q: 0.01}
  chain: {type: LinearModel, A: [[-1, 0], [1, -2]], B: [1, 0], Q: 0.1, R: 0.1, continuous: true}
  near: {type: SensorModel, taps: [[1, 0], [0, 1]], R: 1}
  far: {type: SensorModel, taps: [[1, 1]], R: 2}
blocks:
  r: {type: Pulse, period: 1.3, amplitude: twice}
  error: {type: Sum, signs: +-}
  loop:
    type: Diagram
    blocks:
      u: {type: Inport}
      pid: {type: PID, kp: 2, ki: 1, low: -1, high: 1}
      pipe: {type: DelayLine, seconds: 0.25}
      lag: {type: TransferFunction, num: [1], den: [1, 1]}
      y: {type: Outport}
    wires: [u -> pid -> pipe -> lag -> y]
  noise: {type: ColoredNoise, order: 0.4, size: 2, variance: 0.01}
  plant: {type: Plant, model: cell, P0: 1}
  kf: {type: LocalKF, model: cell}
  best: {type: LocalKF, model: cell, method: optimal}
  cascade: {type: CascadeFilter, model: cell}
  sensors: {type: Sensor, sensor: [near, far]}
  link: {type: PacketLoss, probability: 0.2}
  fused: {type: FusionFilter, model: cell, sensors: [near, far]}
  smooth: {type: Plant, model: caputo}
  slow: {type: FractionalIntegrator, order: alpha, memory: 5, sample_time: 0.3}
  serial: {type: Plant, model: chain}
  sequential: {type: SequentialFilter, model: chain}
wires:
  - r -> error.u1
  - error -> loop
  - loop -> error.u2, plant.u, kf.u, best.u, cascade.u, fused.u, smooth.u, slow, serial.u, sequential.u
  - noise -> plant.w
  - plant.y -> kf.y, best.y, cascade.y
  - plant.x -> sensors -> link -> fused.y
  - serial.y -> sequential.y
run: {steps: 60, seed: 1}
