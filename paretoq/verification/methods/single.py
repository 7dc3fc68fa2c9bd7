"""The claim about one objective: that its point lies within the bound of the optimum."""

from paretoq.verification.methods.base import Claims


class SingleClaims(Claims):
    moves_frame = True
