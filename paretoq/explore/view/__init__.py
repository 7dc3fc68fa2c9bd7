"""Pictures of a study, as Plotly's plain data, and the scripts that show them.

The web pages, `report.html` and `Result.plot` all draw what `pictures.pictures` makes.
"""
