# Six quadratic objectives with hard dose limits, on the built-in phantom. The model is Table 4 of
# Dächert and Teichert, "An improved hyperboxing algorithm for calculating a Pareto front
# representation", with means over the voxels in place of sums. Not for clinical use.
name: head-and-neck-quadratic
problem:
  kind: radiotherapy
  case: phantom:head-and-neck?voxel=7
  beams: [0, 50, 100, 155, 205, 260, 310]
  objectives:
    - {name: target, minimize: "deviation(PTV, 60)"}
    - {name: left parotid, minimize: "deviation(ParotidLeft, 0)"}
    - {name: right parotid, minimize: "deviation(ParotidRight, 0)"}
    - {name: cord, minimize: "deviation(SpinalCord, 0)"}
    - {name: left eye, minimize: "deviation(EyeLeft, 0)"}
    - {name: right eye, minimize: "deviation(EyeRight, 0)"}
  constraints:
    - min(PTV) >= 55
    - max(PTV) <= 66
    - max(SpinalCord) <= 45
    - max(Brainstem) <= 54   # these two are not in the paper; they keep hot spots out of
    - max(BODY) <= 66        # the tissue that it does not name
method:
  name: hyperbox
  box:                    # worse plans than these are of no interest
    lower: [0, 0, 0, 0, 0, 0]
    upper: [10, 600, 600, 600, 100, 100]
  scale: [10, 600, 600, 600, 100, 100]
  tolerance: 0.2
