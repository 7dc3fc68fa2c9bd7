# Bladder against rectum, with a bound on every voxel of the target, on the built-in phantom.
# The model and its numbers are from section 6.2 of Eichfelder, "An adaptive scalarization method
# in multiobjective optimization". Not for clinical use.
name: prostate-eud
problem:
  kind: radiotherapy
  case: phantom:prostate
  beams: [36, 108, 180, 252, 324]
  objectives:                                    # each EUD relative to the dose that is wished for
    - {name: bladder, minimize: "geud(Bladder, 3) / 35 - 1"}
    - {name: rectum, minimize: "geud(Rectum, 3) / 30 - 1"}
  constraints:
    - min(PTV - Boost) >= 67 * 0.89
    - max(PTV - Boost) <= 67 * 1.11
    - min(Boost) >= 72 * 0.93
    - max(Boost) <= 72 * 1.07
    - geud(Bladder, 3) <= 42
    - geud(Rectum, 3) <= 36
    - geud(FemurLeft, 2) <= 42
    - geud(FemurRight, 2) <= 42
    - geud(BODY - PTV - Bladder - Rectum - FemurLeft - FemurRight, 1.1) <= 35
    - max(BODY) <= 72 * 1.07                     # not in the paper; no hot spot outside the target
    - max(FemurLeft) <= 55                       # nor these two
    - max(FemurRight) <= 55
method: {name: adaptive, spacing: 0.15}          # about ten evenly spaced plans
