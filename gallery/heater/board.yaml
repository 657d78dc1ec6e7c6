# Two heaters on one board, each with a temperature sensor that lags it.
# The state is [heater 1, heater 2, sensor 1, sensor 2], in kelvin above the temperatures at rest.
# The log is a placeholder. For your own board, make it a DataFile.
cascadence: 1
name: board
dt: 1
parameters:
  gain: [0.5, 0.5]               # K per % of power, if the heaters were not coupled
  sag: 0                         # the share of one heater's power lost when the other is full on
  rest: [20, 20]                 # what the sensors read when all is cold, °C
  tau_air: 100                   # s: from a heater to the air
  tau_across: 300                # s: from one heater to the other
  tau_sensor: 10                 # s: from a heater to its sensor
  own: -1 / tau_air - 1 / tau_across
blocks:
  log: {type: Samples, values: [[100, 0, 20, 20], [100, 0, 20, 20]]}   # 2 powers, 2 temperatures
  power: {type: Expression, formula: "gain * u[:2] * (1 - sag * u[1::-1] / 100) / tau_air"}
  heat:
    type: StateSpace
    A:
      - [own, 1 / tau_across, 0, 0]
      - [1 / tau_across, own, 0, 0]
      - [1 / tau_sensor, 0, -1 / tau_sensor, 0]
      - [0, 1 / tau_sensor, 0, -1 / tau_sensor]
    B: [[1, 0], [0, 1], [0, 0], [0, 0]]
    C: [[0, 0, 1, 0], [0, 0, 0, 1]]
  temperature: {type: Expression, formula: rest + u}
wires:
  - log -> power -> heat -> temperature
