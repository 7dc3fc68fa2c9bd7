# Dächert and Teichert, problem (10): the front is the negative octant of the unit sphere.
name: sphere
problem:
  variables:
    - {name: x, size: 3}
  objectives:
    - {name: f1, minimize: "x[0]"}
    - {name: f2, minimize: "x[1]"}
    - {name: f3, minimize: "x[2]"}
  constraints: ["sum(x^2) <= 1"]
method: {name: hyperbox, tolerance: 0.05}
