# Which five beams spare the organ inside a C-shaped target best? Not for clinical use.
name: beam-search
problem:
  kind: radiotherapy
  case: phantom:c-shape?voxel=8&beamlet=16
  search: {beams: 5, max_configurations: 40}
  objectives:
    - {name: target, minimize: "deviation(PTV, 50)"}  # an even 50 Gy in the target
    - {name: core, minimize: "geud(Core, 8)"}         # no hot spot in the organ
  constraints:
    - min(PTV) >= 45                                  # no cold spot in the target,
    - max(BODY) <= 57.5                               # and no hot spot anywhere
method: {points: 30}
