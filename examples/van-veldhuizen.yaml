# Test problem 2 of Eichfelder, "An adaptive scalarization method in multiobjective optimization",
# after van Veldhuizen. The front is mostly concave, so weighted sums miss it.
# The front: all x equal, from −1/√40 to 1/√40.
name: van-veldhuizen
problem:
  variables:
    - {name: x, size: 40, lower: -4, upper: 4, start: 0}
  objectives:
    - {name: f1, minimize: "1 - exp(-sum((x - 1/sqrt(40))^2))"}
    - {name: f2, minimize: "1 - exp(-sum((x + 1/sqrt(40))^2))"}
# Both objectives are flat far from the front, so random starts would find nothing.
method: {name: adaptive, spacing: 0.15, direction: [1, 1], scale: [1, 1], restarts: 0}
