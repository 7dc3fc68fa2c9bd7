# Dächert and Teichert, problem (10) with a first half-axis of 3, set up as in their Table 1:
# the tolerance is absolute, and limits the boxes between the ideal and the nadir point.
name: ellipsoid
problem:
  variables:
    - {name: x, size: 3}
  parameters: {a: [3, 1, 1]}
  objectives:
    - {name: f1, minimize: "x[0]"}
    - {name: f2, minimize: "x[1]"}
    - {name: f3, minimize: "x[2]"}
  constraints: ["sum((x / a)^2) <= 1"]
method:
  name: hyperbox
  tolerance: 0.1
  scale: [1, 1, 1]
  box: {lower: [-3, -1, -1], upper: [0, 0, 0]}
  stop: box_size
