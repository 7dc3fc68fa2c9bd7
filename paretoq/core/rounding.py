"""Writing a bound for people, so that it is still true."""

from decimal import ROUND_CEILING, Context

_UPWARDS = Context(prec=3, rounding=ROUND_CEILING)


def rounded_up(bound: float) -> str:
    """To three digits, and never less than the bound."""
    return f"{float(_UPWARDS.create_decimal(repr(float(bound)))):.3g}"
