# Test problem 1 of Eichfelder, "An adaptive scalarization method in multiobjective optimization".
# A convex curve on which evenly spaced weights give very uneven points.
# The front: x = (s, 0) for s from 2 − √2.5 to 2.
name: equidistant
problem:
  variables:
    - {name: x, size: 2, lower: 0}
  objectives:
    - {name: f1, minimize: "sqrt(1 + x[0]^2)"}
    - {name: f2, minimize: "x[0]^2 - 4*x[0] + x[1] + 5"}
  constraints:
    - x[0]^2 - 4*x[0] + x[1] + 5 <= 3.5
  convex: true
method: {name: adaptive, spacing: 0.2, direction: [1, 0], scale: [1, 1]}
