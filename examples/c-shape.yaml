# A C-shaped target around an organ at risk, on the built-in phantom. Not for clinical use.
name: c-shape
problem:
  kind: radiotherapy
  case: phantom:c-shape
  beams: [0, 50, 100, 155, 205, 260, 310]
  objectives:
    - {name: target, minimize: "deviation(PTV, 50)"}   # an even 50 Gy in the target
    - {name: core, minimize: "geud(Core, 8)"}          # no hot spot in the organ
    - {name: tissue, minimize: "geud(BODY - PTV, 2)"}  # little dose everywhere else
  constraints:
    - min(PTV) >= 46.5   # no cold spot in the target,
    - max(BODY) <= 55    # and no hot spot anywhere
method: {name: sandwich, tolerance: 0.01}
