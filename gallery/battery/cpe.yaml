# A constant-phase element, with the impedance gain / s^alpha.
cascadence: 1
name: cpe
parameters: {gain: 0.01, alpha: 0.5}
blocks:
  i: {type: Inport}
  integral: {type: FractionalDerivative, order: -alpha}   # it includes the present sample
  scale: {type: Gain, k: gain}
  drop: {type: Outport}
wires:
  - i -> integral -> scale -> drop
