"""Fluence map optimization: a model for each set of beams of a dose case."""

from paretoq.workers.models.radiotherapy.family import RadiotherapyFamily

__all__ = ["RadiotherapyFamily"]
