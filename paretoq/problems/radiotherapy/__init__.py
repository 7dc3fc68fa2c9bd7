"""Fluence map optimization on a dose case."""
