# A tin can: hold much, use little metal, and fit a low shelf. Lengths in cm.
# The variables are the logarithms of radius and height, which makes the problem convex.
name: can
problem:
  variables:
    - {name: r, lower: 0, upper: 1.7}
    - {name: h, lower: 0, upper: 3}
  objectives:
    - name: log_litres
      maximize: log(pi / 1000) + 2*r + h
      thresholds: [{value: 0, label: 1 l}, {value: -0.288, label: 0.75 l}, {value: -0.693, label: 0.5 l}]
    - name: metal
      minimize: 2*pi*exp(2*r) + 2*pi*exp(r + h)
      thresholds: [{value: 380, label: cheap}, {value: 465, label: fair}, {value: 600, label: dear}]
    - name: height
      minimize: exp(h)
      thresholds: [{value: 6, label: flat}, {value: 9, label: low}, {value: null, label: tall}]
