# The filter cfkf2 of example.yaml, wired by hand. `cascadence check` shows its structure.
cascadence: 1
name: cascade wired by hand
models:
  system:
    type: FractionalModel
    A:
      - [-0.3, 0.4, 0, 0, 0]
      - [-0.2, -0.1, 0, 0, 0]
      - [0, 0.05, -0.2, -0.1, 0]
      - [0, 0.1, 0.1, -0.2, 0]
      - [0, -0.1, 0, -0.05, 0.2]
    B: [0, 0.1, 0.1, 0, 0.1]
    C: [[0, 1, 0, 0, 0], [1, 0, 1, 0, 0], [0, 1, 0, 0, 1]]
    order: [0.7, 1.2, 0.8, 0.5, 0.2]
    memory: 300
    Q: 0.001
    R: 0.001
  first: {type: FractionalModel, A: [[-0.3, 0.4], [-0.2, -0.1]], B: [0, 0.1], C: [0, 1], order: [0.7, 1.2], memory: 300, Q: 0.001, R: 0.001}
  second: {type: FractionalModel, A: [[-0.2, -0.1], [0.1, -0.2]], B: [0.1, 0], C: [1, 0], order: [0.8, 0.5], memory: 300, Q: 0.001, R: 0.001}
  third: {type: FractionalModel, A: 0.2, B: 0.1, C: 1, order: 0.2, memory: 300, Q: 0.001, R: 0.001}
blocks:
  u: {type: Step, time: 10, after: 3.3}
  plant: {type: Plant, model: system}
  y: {type: Demux, outputs: 3}
  kf1: {type: LocalKF, model: first, P0: 100, update_first: false, prehistory: true}
  kf2: {type: LocalKF, model: second, P0: 100, update_first: false, prehistory: true}
  kf3: {type: LocalKF, model: third, P0: 100, update_first: false, prehistory: true}
  link2_1: {type: CrossLinkGain, A: [[0, 0.05], [0, 0.1]], C: [1, 0]}
  link3_1: {type: CrossLinkGain, A: [0, -0.1], C: [0, 1]}
  link3_2: {type: CrossLinkGain, A: [0, -0.05]}
  x: {type: Mux, inputs: 3}
wires:
  - u -> plant.u, kf1.u, kf2.u, kf3.u
  - plant.y -> y
  - y.y1 -> kf1.y
  - y.y2 -> kf2.y
  - y.y3 -> kf3.y
  - kf1.x -> x.u1, link2_1.x, link3_1.x
  - kf1.P -> link2_1.P, link3_1.P
  - kf1.x_prior -> link2_1.x_prior, link3_1.x_prior
  - kf1.P_prior -> link2_1.P_prior, link3_1.P_prior
  - kf2.x -> x.u2, link3_2.x
  - kf2.P -> link3_2.P
  - kf3.x -> x.u3
  - link2_1.Ax -> kf2.Ax
  - link2_1.Cx -> kf2.Cx
  - link2_1.APA -> kf2.APA
  - link2_1.CPC -> kf2.CPC
  - link2_1.APC -> kf2.APC
  - link3_1.Ax -> kf3.Ax
  - link3_1.Cx -> kf3.Cx
  - link3_1.APA -> kf3.APA
  - link3_1.CPC -> kf3.CPC
  - link3_1.APC -> kf3.APC
  - link3_2.Ax -> kf3.Ax
  - link3_2.APA -> kf3.APA
run: {steps: 301, seed: 1}
