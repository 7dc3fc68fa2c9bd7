# Which five of 72 beam angles are best for each trade-off between rectum and bladder, on the
# built-in phantom. The model is from section 5 of Cabrera-Guerrero, Ehrgott, Mason and Raith,
# "Bi-objective optimisation over a set of convex sub-problems". Not for clinical use.
name: prostate-beams
problem:
  kind: radiotherapy
  case: phantom:prostate?voxel=4&structures=PTV,Rectum,Bladder,BODY   # voxel=2 is the paper's size
  search:                  # or list the sets to compare under 'configurations'
    beams: 5
    max_configurations: 40
    angles: [
      0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 85, 90, 95, 100, 105, 110,
      115, 120, 125, 130, 135, 140, 145, 150, 155, 160, 165, 170, 175, 180, 185, 190, 195, 200,
      205, 210, 215, 220, 225, 230, 235, 240, 245, 250, 255, 260, 265, 270, 275, 280, 285, 290,
      295, 300, 305, 310, 315, 320, 325, 330, 335, 340, 345, 350, 355
    ]
  objectives:
    - {name: rectum, minimize: "geud(Rectum, 8)"}
    - {name: bladder, minimize: "geud(Bladder, 2)"}
  constraints:
    - geud(PTV, -10) >= 70
    - geud(Rectum, 8) <= 65
    - geud(Bladder, 2) <= 65
    - min(PTV) >= 63       # these two are not in the paper; without them, plans have absurd
    - max(BODY) <= 78      # cold and hot spots
method: {name: configurations, points: 80}
