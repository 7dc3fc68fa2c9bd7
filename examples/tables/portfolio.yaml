# Two tables that list their assets in different orders. They are paired by label.
name: portfolio
problem:
  variables:
    - {name: w, labels: mu, lower: 0}
  parameters:
    mu: {file: assets.csv, column: return}
    limit: {file: assets.csv, column: limit}
    S: {file: covariance.csv}
  objectives:
    - {name: return, maximize: "mu @ w"}
    - {name: variance, minimize: "quad_form(w, S)"}
  constraints: ["sum(w) == 1", "w <= limit"]
