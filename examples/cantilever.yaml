# A model written in Python: the function cantilever in cantilever.py, beside this file.
name: cantilever
problem:
  kind: python
  model: "cantilever:cantilever"
  arguments: {segments: 8, load: 4000}
method: {tolerance: 0.005}
