# Fifteen one-sided penalties with bounded trade-offs, on the built-in phantom. The model is from
# the appendix of Bokrantz and Forsgren, "A dual algorithm for approximating Pareto sets in convex
# multi-criteria optimization". Not for clinical use.
name: head-and-neck-penalties
problem:
  kind: radiotherapy
  case: phantom:head-and-neck?voxel=7   # the paper has 5 mm
  beams: [0, 72, 144, 216, 288]
  objectives:
    - {name: cold target, minimize: "underdose(PTV, 70)"}
    - {name: hot target, minimize: "overdose(PTV, 70)"}
    - {name: cord, minimize: "overdose(SpinalCord, 0)"}
    - {name: brainstem, minimize: "overdose(Brainstem, 0)"}
    - {name: left parotid, minimize: "overdose(ParotidLeft, 0)"}
    - {name: right parotid, minimize: "overdose(ParotidRight, 0)"}
    - {name: left submandibular, minimize: "overdose(SubmandibularLeft, 0)"}
    - {name: right submandibular, minimize: "overdose(SubmandibularRight, 0)"}
    - {name: left eye, minimize: "overdose(EyeLeft, 0)"}
    - {name: right eye, minimize: "overdose(EyeRight, 0)"}
    - {name: oral cavity, minimize: "overdose(OralCavity, 0)"}
    - {name: mandible, minimize: "overdose(Mandible, 0)"}
    - {name: larynx, minimize: "overdose(Larynx, 0)"}
    - {name: esophagus, minimize: "overdose(Esophagus, 0)"}
    - {name: tissue, minimize: "overdose(BODY - PTV, 0)"}
  constraints:
    - min(PTV) >= 63
    - max(BODY) <= 77
    - max(SpinalCord) <= 45   # these two are not in the paper
    - max(Brainstem) <= 54
method:
  name: sandwich
  tradeoff_bounds: 0.01   # no plan gives up more than 100 units of one objective for 1 of another
  max_objectives: 5       # merge those that rise and fall together,
  unmerged: [cold target, hot target]   # but only among the healthy structures
  tolerance: 0.05
