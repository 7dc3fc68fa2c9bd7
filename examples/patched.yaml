# Dächert and Teichert, problem (16), a form of DTLZ7: a front in four pieces, and subproblems with
# several local minima. Its ideal point is about (0, 0, 2.61).
name: patched
problem:
  variables:
    - {name: x, size: 2, lower: 0, upper: 1}
  objectives:
    - {name: f1, minimize: "x[0]"}
    - {name: f2, minimize: "x[1]"}
    - {name: f3, minimize: "6 - sum(x * (1 + sin(3 * pi * x)))"}
method: {name: hyperbox, tolerance: 0.1}
