# Which generators to start, and how to share a load among them: cost against emissions.
name: generators
problem:
  variables:
    - {name: running, size: 5, type: binary}
    - {name: power, size: 5, lower: 0}
  parameters:
    least: [40, 30, 20, 20, 10]
    most: [160, 130, 110, 90, 70]
    start_up: [300, 350, 420, 600, 900]
    fuel: [18, 21, 27, 33, 36]
    carbon: [0.95, 0.8, 0.45, 0.35, 0.1]
  objectives:
    - {name: cost, minimize: "start_up @ running + fuel @ power + 0.04 * sum(power^2)"}
    - {name: emissions, minimize: "carbon @ power + 0.001 * sum(power^2)"}
  constraints:
    - sum(power) == 220
    - least * running <= power <= most * running
    - sum(running) <= 3          # on the integers alone, so it filters the configurations
method: {points: 40}
