"""The filling method claims nothing beyond its points."""

from paretoq.verification.methods.base import Claims


class FillingClaims(Claims):
    moves_frame = True
    has_local_guarantee = False
