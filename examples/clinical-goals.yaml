# Goals per structure in three grades, on the built-in phantom. Not for clinical use.
name: clinical-goals
problem:
  kind: radiotherapy
  case: phantom:c-shape
  beams: [0, 50, 100, 155, 205, 260, 310]
  objectives:
    - name: coverage
      maximize: geud(PTV, -10)
      thresholds: [{value: 51, label: ideal}, {value: 50, label: acceptable}, {value: 49, label: tolerable}]
    - name: core
      minimize: mean(Core)
      thresholds: [{value: 10, label: ideal}, {value: 13, label: acceptable}, {value: 16, label: tolerable}]
    - name: tissue
      minimize: geud(BODY - PTV, 2)
      thresholds: [{value: 15, label: ideal}, {value: 17, label: acceptable}, {value: null, label: high}]
  constraints:
    - min(PTV) >= 45
    - max(BODY) <= 56
