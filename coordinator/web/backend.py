"""What the routes work with."""

from flask import current_app

from paretoq.coordinator.web.limits import Limits
from paretoq.db.case_owners import CaseOwners
from paretoq.db.store import Store
from paretoq.db.submissions import Submissions
from paretoq.db.tokens import Tokens
from paretoq.db.writability import Writability
from paretoq.problems.radiotherapy.cases.store import CaseStore

EXTENSION = "paretoq"


class Backend:
    def __init__(self, store: Store, cases: CaseStore, operator_token: str, limits: Limits) -> None:
        self.store, self.cases, self.limits = store, cases, limits
        self.operator_token = operator_token
        self.tokens = Tokens(store.database)
        self.writability = Writability(store.database)
        self.case_owners = CaseOwners(store.database, cases)
        self.submissions = Submissions(store, limits.unfinished_studies)


def backend() -> Backend:
    """That of the app which has the request."""
    return current_app.extensions[EXTENSION]
