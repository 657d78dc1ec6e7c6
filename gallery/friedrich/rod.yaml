# An aluminium rod of 100 elements, cooled at two and heated at one, with a sensor at each of them.
# Temperatures are in K above ambient, and inputs in K/s. The inputs and noises are not the paper's.
# For the coupled rod set p1 = p2 = 0.043 and drive = 10.
cascadence: 1
name: heated rod
dt: 60
parameters:
  p1: 4.2812e-4            # conduction from a neighbour, 1/s
  p2: 4.3048e-4            # conduction to a neighbour
  p3: 1.8067e-4            # loss to the air
  p4: 2.2561e-4            # the same, at an end
  drive: 1                 # scales the inputs and their noise
  q: [                     # the elements' numbers, along a row and down a column
    1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25,
    26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48,
    49, 50, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 69, 70, 71,
    72, 73, 74, 75, 76, 77, 78, 79, 80, 81, 82, 83, 84, 85, 86, 87, 88, 89, 90, 91, 92, 93, 94,
    95, 96, 97, 98, 99, 100]
  q_down: [
    [1], [2], [3], [4], [5], [6], [7], [8], [9], [10], [11], [12], [13], [14], [15], [16], [17],
    [18], [19], [20], [21], [22], [23], [24], [25], [26], [27], [28], [29], [30], [31], [32],
    [33], [34], [35], [36], [37], [38], [39], [40], [41], [42], [43], [44], [45], [46], [47],
    [48], [49], [50], [51], [52], [53], [54], [55], [56], [57], [58], [59], [60], [61], [62],
    [63], [64], [65], [66], [67], [68], [69], [70], [71], [72], [73], [74], [75], [76], [77],
    [78], [79], [80], [81], [82], [83], [84], [85], [86], [87], [88], [89], [90], [91], [92],
    [93], [94], [95], [96], [97], [98], [99], [100]]
  actuators: [25, 50, 75]
  signs: [-1, 1, -1]
  sensors: [[25], [50], [75]]
  # Each of these is 1 where its name applies, and 0 elsewhere.
  itself: max(0, 1 - abs(q - q_down))
  neighbour: max(0, 1 - abs(abs(q - q_down) - 1))
  end: max(0, abs(q - 50.5) - 48.5)
  driven: max(0, 1 - min(abs(q - 50), abs(abs(q - 50) - 25)))
models:
  rod:
    type: LinearModel
    continuous: true
    A: p1 * neighbour - itself * ((1 - end) * (2 * p2 + p3) + end * (p2 + p4))
    B: signs * max(0, 1 - abs(q_down - actuators))
    C: max(0, 1 - abs(q - sensors))
    # Per minute about 0.01 K in each element, 0.002 K/s in each input, and 0.1 K in each sensor.
    Q: 0.01^2 / 60 + driven * (0.002 * drive)^2 * 60
    R: 0.1^2 * 60
blocks:
  cooler1: {type: Constant, value: 0.006}
  heater: {type: Expression, formula: "0 if t < 3000 else 0.02 if t < 24000 else 0.01"}
  cooler2: {type: Sine, offset: 0.008, amplitude: 0.004, frequency: 1 / 12000}
  inputs: {type: Mux, inputs: 3}
  u: {type: Gain, k: drive}
  plant: {type: Plant, model: rod, sample_time: 60}
  kf: {type: ReducedNetworkFilter, model: rod, order: 6, P0: 0}
wires:
  - cooler1 -> inputs.u1
  - heater -> inputs.u2
  - cooler2 -> inputs.u3
  - inputs -> u -> plant.u, kf.u
  - plant.y -> kf.y
run: {steps: 600, seed: 1, record: [u, plant.x, plant.y, kf.x]}
