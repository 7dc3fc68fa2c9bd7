"""Formulas as terms: their values, curvature and sizes."""
