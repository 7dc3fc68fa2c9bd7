"""Users' own models as Python callables: finding them, calling them, and their derivatives."""
