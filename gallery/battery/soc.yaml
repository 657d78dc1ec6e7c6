# The state of charge from current and voltage. The state is [state of charge, voltage over the
# constant-phase element]. Both include a sample's current only at the next sample, so the filter
# gets each voltage, and the current that went with it, one sample late.
# The log and the curve are placeholders, as in cell.yaml.
cascadence: 1
name: soc
dt: 1
parameters:
  capacity: 2.9
  soc_points: [0, 1]
  ocv_points: [3.2, 4.2]
  r0: 0.012
  gain: 0.015
  alpha: 0.16
  guess: 0.8                     # of the state of charge at the start
  current_noise: 0.025           # A; it alone makes the counted charge uncertain
  drop_noise: 0.005              # V
  voltage_noise: 0.001           # V; fitted, it goes to zero and leaves all to drop_noise
models:
  cell:
    type: FractionalModel
    order: [1, alpha]
    A: [[0, 0], [0, 0]]
    B: [[1 / (3600 * capacity), 0], [gain, 0]]
    Q: [(current_noise / (3600 * capacity))^2, drop_noise^2]
blocks:
  log: {type: Samples, values: [[0, 4.2], [-2.9, 4.12], [-2.9, 4.11]]}   # current, voltage
  last: {type: DelayLine, steps: 1}
  currents: {type: Expression, formula: "[now[0], last[0]]", inputs: [now, last]}
  voltage: {type: Expression, formula: "u[1]"}
  kf:
    type: ExtendedKF
    model: cell
    measurement: ocv(x[0]) + r0 * u[1] + x[1]
    tables: {ocv: [soc_points, ocv_points]}
    R: voltage_noise^2
    x0: [guess, 0]
    P0: [0.2^2, 0]
    update_first: false
wires:
  - log -> last, currents.now
  - last -> voltage, currents.last
  - currents -> kf.u
  - voltage -> kf.y
