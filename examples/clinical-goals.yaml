# Goals per structure in three grades, on the built-in phantom. Not for clinical use.
name: clinical-goals
problem:
  kind: radiotherapy
  case: phantom:c-shape
  beams: [0, 50, 100, 155, 205, 260, 310]
  objectives:
    - name: coverage
      maximize: geud(PTV, -10)
      thresholds: [{value: 50, label: ideal}, {value: 48.5, label: acceptable}, {value: 47, label: tolerable}]
    - name: core
      minimize: mean(Core)
      thresholds: [{value: 3, label: ideal}, {value: 5, label: acceptable}, {value: 8, label: tolerable}]
    - name: tissue
      minimize: geud(BODY - PTV, 2)
      thresholds: [{value: 13, label: ideal}, {value: 15, label: acceptable}, {value: null, label: high}]
  constraints:
    - geud(PTV, 10) <= 53
