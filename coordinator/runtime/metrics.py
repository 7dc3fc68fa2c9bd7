"""What a coordinator's process counts, for Prometheus. docs/operations.md lists it all."""

from prometheus_client import Counter, Gauge, Histogram

from paretoq.db.lease import Batch

STUDIES = Gauge("paretoq_coordinator_studies", "Studies that this coordinator runs.")
PICKUPS = Counter("paretoq_coordinator_pickups", "Studies that it has taken a lease on.")
LOSSES = Counter("paretoq_coordinator_lost_studies", "Studies that it had to let go.", ["cause"])
OUTAGE = Gauge("paretoq_coordinator_database_outage", "1 while it cannot store its studies.")
COMMITS = Histogram("paretoq_coordinator_commit_seconds", "The time to store one turn.")

_SENT = Counter("paretoq_attempts_sent", "Attempts sent to workers.")
_ENDED = Counter("paretoq_attempts_ended", "Attempts that have ended.", ["status"])
_OUTCOMES = Counter("paretoq_outcomes_stored", "Final outcomes added to journals.")
_SOLVES = Histogram(
    "paretoq_attempt_seconds",
    "The time that workers spent on an attempt.",
    buckets=(0.01, 0.1, 1, 10, 60, 600, 3600, 6 * 3600),
)


def count(batch: Batch) -> None:
    """Count a batch that has been stored."""
    _SENT.inc(len(batch.sent))
    _OUTCOMES.inc(len(batch.outcomes))
    for _, status, outcome in batch.ended:
        _ENDED.labels(status).inc()
        if outcome.seconds:
            _SOLVES.observe(outcome.seconds)
