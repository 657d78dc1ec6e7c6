# A cell's voltage: open-circuit voltage + series resistance + polarization. Discharge is negative.
# The log and the curve are placeholders. For your own cell, make `log` a DataFile.
cascadence: 1
name: cell
dt: 1
parameters:
  capacity: 2.9                  # Ah
  soc_points: [0, 1]
  ocv_points: [3.2, 4.2]         # V
  r0: 0.02                       # ohm
blocks:
  log: {type: Samples, values: [[0, 4.2], [-2.9, 4.12], [-2.9, 4.11]]}   # current, voltage
  current: {type: Expression, formula: "u[0]"}
  charge: {type: FractionalDerivative, order: -1}                        # a running sum
  soc: {type: Expression, formula: 1 + u / (3600 * capacity)}
  ocv: {type: Lookup, breakpoints: soc_points, values: ocv_points, extrapolate: true}
  polarization: {type: Diagram, file: cpe.yaml}
  voltage: {type: Expression, formula: ocv + r0 * i + drop, inputs: [ocv, i, drop]}
wires:
  - log -> current -> charge -> soc -> ocv -> voltage.ocv
  - current -> voltage.i, polarization
  - polarization -> voltage.drop
