"""Fluence map optimization: a model for each set of beams of a dose case."""
