# Test problem 4 of Eichfelder, "An adaptive scalarization method in multiobjective optimization".
# Three objectives with a non-convex image. The front: where the constraint is active.
name: cosine-exponential
problem:
  variables:
    - {name: x, size: 3, lower: [0, 0, 1.2], upper: [3.141592653589793, .inf, .inf]}
  objectives:
    - {name: f1, minimize: "-x[0]"}
    - {name: f2, minimize: "-x[1]"}
    - {name: f3, minimize: "-x[2]^2"}
  constraints:
    - -cos(x[0]) - exp(-x[1]) + x[2] <= 0
method: {name: adaptive, spacing: 0.2, grid: [8, 8], scale: [1, 1, 1]}
