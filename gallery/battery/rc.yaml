# RC pairs in series, one for each element of r (ohm) and tau (s), sampled every second.
cascadence: 1
name: rc
parameters:
  r: [0.02, 0.02]
  tau: [20, 1000]
  decay: exp(-1 / tau)
blocks:
  i: {type: Inport}
  pairs: {type: Expression, formula: decay * last + r * (1 - decay) * i, inputs: [last, i]}
  last: {type: DelayLine, steps: 1}
  total: {type: Expression, formula: sum(u)}
  drop: {type: Outport}
wires:
  - i -> pairs.i
  - pairs -> last -> pairs.last
  - pairs -> total -> drop
