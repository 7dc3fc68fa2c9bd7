"""Problems that are written as expressions, with exact sparse derivatives from CasADi."""

from paretoq.workers.models.algebraic.model import AlgebraicFamily

__all__ = ["AlgebraicFamily"]
