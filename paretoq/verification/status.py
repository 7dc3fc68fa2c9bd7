"""That the status is the stored one, and that the outcomes bear out what it says."""

import re

from paretoq.verification.record import Record, Refuted

_TOLD_BOUND = re.compile(r"The error is at most (\d+(?:\.\d+)?(?:e[-+]\d+)?)")
_ROUNDED = 0.99


def check(record: Record) -> str:
    status, outcomes = record.result.status, {solve.outcome.status for solve in record.solves}
    confirmed: str = status
    if status == "converged":
        if not record.returned or record.result.quality.scale is None:
            raise Refuted("it is converged, but there are no points or no scale")
        if meaning := record.claims.check_converged(record):
            confirmed += f", and {meaning}"
    elif status == "infeasible":
        record.claims.check_infeasible(record)
    elif status == "unbounded" and "unbounded" not in outcomes:
        raise Refuted("it is unbounded, but no solve was")
    if status != record.summary.status:
        raise Refuted(f"it is {status} in result.json, but {record.summary.status} in the database")
    _check_message(record)
    return confirmed


def _check_message(record: Record) -> None:
    bound = record.result.quality.error_bound
    told = _TOLD_BOUND.search(record.result.message)
    if told and (bound is None or float(told[1]) < _ROUNDED * bound):
        given = "null" if bound is None else f"{bound:.3g}"
        raise Refuted(
            f"its message says that the error is at most {told[1]}, but the bound is {given}"
        )
