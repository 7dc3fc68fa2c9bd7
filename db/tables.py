"""The tables. JSON is kept as text in the codec's form, which both databases store unaltered."""

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)


def _study(primary_key: bool = True) -> Column[str]:
    owner = ForeignKey("studies.id", ondelete="CASCADE")
    return Column("study_id", String(32), owner, primary_key=primary_key, nullable=False)


studies = Table(
    "studies",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("name", Text, nullable=False),
    Column("method", String(32), nullable=False),
    Column("status", String(16), nullable=False),
    Column("message", Text, nullable=False),
    Column("stats", Text, nullable=False),
    Column("quality", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("updated_at", Double, nullable=False),
    # Failures up to this journal position are not replayed, so that they are tried again.
    Column("forgiven", Integer, nullable=False),
    # Only the coordinator that holds the current fence may write; each write counts a turn.
    Column("lease_fence", Integer, nullable=False),
    Column("lease_turn", BigInteger, nullable=False),
    Column("lease_expires", Double),
    Column("owner", String(64), nullable=False),
    Column("priority", Integer, nullable=False),
    Column("case_id", String(71)),  # the stored case that it needs
    # A submission that is repeated with the same key must have the same digest.
    Column("idempotency_key", String(255)),
    Column("request_digest", String(64)),
    UniqueConstraint("owner", "idempotency_key"),
    Index("ix_studies_status", "status"),
)

# Apart from the study's row, which is rewritten at every turn, since a plan may be large.
plans = Table("plans", metadata, _study(), Column("body", Text, nullable=False))

subproblems = Table(
    "subproblems",
    metadata,
    _study(),
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("body", Text, nullable=False),
)

attempts = Table(
    "attempts",
    metadata,
    Column("token", String(32), primary_key=True),
    _study(primary_key=False),
    Column("subproblem_id", Integer, nullable=False),
    Column("status", String(16), nullable=False),  # running, lost, or an outcome's status
    Column("allowance", Integer, nullable=False),  # the solves that it may start
    Column("solves", Integer, nullable=False),
    Column("seconds", Double),
    Column("worker", Text),
    Column("message", Text),
    Column("sent_at", Double, nullable=False),
    Column("ended_at", Double),
    Index("ix_attempts_study", "study_id", "subproblem_id"),
)

# Append-only: each subproblem's final outcome, and users' requests, in the order of absorption.
journal = Table(
    "journal",
    metadata,
    _study(),
    Column("position", Integer, primary_key=True, autoincrement=False),
    Column("subproblem_id", Integer),
    Column("body", Text, nullable=False),
    UniqueConstraint("study_id", "subproblem_id"),
)

solutions = Table(
    "solutions",
    metadata,
    _study(),
    Column("subproblem_id", Integer, primary_key=True, autoincrement=False),
    Column("point", Text, nullable=False),
    Column("multipliers", Text, nullable=False),
)

# The error bound whenever it changed.
progress = Table(
    "progress",
    metadata,
    _study(),
    Column("position", Integer, primary_key=True, autoincrement=False),
    Column("solves", Integer, nullable=False),
    Column("error_bound", Double),
)

checkpoints = Table(
    "checkpoints",
    metadata,
    _study(),
    Column("version", String(64), nullable=False),
    Column("position", Integer, nullable=False),
    Column("snapshot", Text, nullable=False),
    Column("arrays", LargeBinary),  # null: rebuild from the journal
)

# Users' requests, until the study's coordinator moves them into the journal.
requests = Table(
    "requests",
    metadata,
    Column("id", Integer, primary_key=True),
    _study(primary_key=False),
    Column("body", Text, nullable=False),
    Index("ix_requests_study", "study_id"),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", String(16), primary_key=True),
    Column("digest", String(64), nullable=False, unique=True),
    Column("holder", String(64), nullable=False),
    Column("role", String(16), nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)

# Who has uploaded which case. Its files are stored once, however many users hold it.
holdings = Table(
    "holdings",
    metadata,
    Column("owner", String(64), primary_key=True),
    Column("case_id", String(71), primary_key=True),
)

# The workers that each coordinator sees, for the API, which has no line to them.
rosters = Table(
    "rosters",
    metadata,
    Column("coordinator", String(32), primary_key=True),
    Column("workers", Text, nullable=False),
    Column("expires", Double, nullable=False),
)

# Deleted studies, until a coordinator has cleared the broker of them.
deletions = Table(
    "deletions",
    metadata,
    Column("study_id", String(32), primary_key=True),
    Column("attempts", Text, nullable=False),
    Column("deleted_at", Double, nullable=False),
)
