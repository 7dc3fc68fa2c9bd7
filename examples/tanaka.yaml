# Test problem 3 of Eichfelder, "An adaptive scalarization method in multiobjective optimization",
# after Tanaka. The front is the non-dominated part of a wavy arc, and falls into five pieces.
# Two of its gaps are wide, and two are far narrower than a step.
name: tanaka
problem:
  variables:
    - {name: x, size: 2, lower: 0, upper: 3.141592653589793, start: 0.8}
  objectives:
    - {name: f1, minimize: "x[0]"}
    - {name: f2, minimize: "x[1]"}
  constraints:
    - x[0]^2 + x[1]^2 - 1 - 0.1 * cos(16 * atan(x[0] / x[1])) >= 0
    - (x[0] - 0.5)^2 + (x[1] - 0.5)^2 <= 0.5
method: {name: adaptive, spacing: 0.08, direction: [1, 2], scale: [1, 1]}
