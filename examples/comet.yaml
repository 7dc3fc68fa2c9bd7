# Dächert and Teichert, problem (13), after Deb, Thiele, Laumanns and Zitzler: a broad head and a
# long, thin tail. Its ideal point is about (-70.19, -70.19, 3).
name: comet
problem:
  variables:
    - {name: x1, lower: 1, upper: 3.5}
    - {name: x2, lower: -2, upper: 2}
    - {name: x3, lower: 0, upper: 1}
  objectives:
    - {name: f1, minimize: "(1 + x3) * (x1^3 * x2^2 - 10*x1 - 4*x2)"}
    - {name: f2, minimize: "(1 + x3) * (x1^3 * x2^2 - 10*x1 + 4*x2)"}
    - {name: f3, minimize: "3 * (1 + x3) * x1^2"}
method: {name: hyperbox, tolerance: 0.1}
