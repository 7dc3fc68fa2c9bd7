# Dächert and Teichert, problem (12): a connected front that is not convex.
# Its ideal point is about (-1.37, -1.61, -4).
name: nonconvex
problem:
  variables:
    - {name: x1, lower: 0, upper: 3.141592653589793}
    - {name: x2, lower: 0}
    - {name: x3, lower: 1.2}
  objectives:
    - {name: f1, minimize: "-x1"}
    - {name: f2, minimize: "-x2"}
    - {name: f3, minimize: "-(x3^2)"}
  constraints: ["x3 <= cos(x1) + exp(-x2)"]
method: {name: hyperbox, tolerance: 0.1}
