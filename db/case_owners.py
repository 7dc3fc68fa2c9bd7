"""Who owns which case. Only an upload makes an owner, so knowing a case's id grants nothing."""

import sqlalchemy as sa

from paretoq.core.errors import ParetoqError
from paretoq.db import tables
from paretoq.db.database import Database
from paretoq.db.store import matching
from paretoq.problems.radiotherapy.cases.store import CaseStore

_holdings, _studies = tables.holdings.c, tables.studies.c


class CaseInUse(ParetoqError):
    """A study needs the case."""


class CaseOwners:
    """An `owner` of None stands for the operator, who sees and removes every user's cases."""

    def __init__(self, database: Database, cases: CaseStore) -> None:
        self._database, self._cases = database, cases

    def ids(self, owner: str | None) -> list[str]:
        if owner is None:
            return self._cases.ids()
        query = sa.select(_holdings.case_id).filter_by(owner=owner).order_by(_holdings.case_id)
        return [case for (case,) in self._database.rows(query) if self._cases.has(case)]

    def add(self, owner: str, case: str) -> bool:
        """False if the last owner has just removed the case's files."""
        with self._database.write_alone(case) as connection:
            connection.execute(tables.holdings.delete().filter_by(owner=owner, case_id=case))
            connection.execute(tables.holdings.insert().values(owner=owner, case_id=case))
            return self._cases.has(case)

    def remove(self, owner: str | None, case: str) -> None:
        """Give a case up. Its files go once nobody owns it and no study needs it."""
        users = sa.select(_studies.id).filter_by(case_id=case).limit(1)
        with self._database.write_alone(case) as connection:
            if study := connection.scalar(matching(users, owner=owner)):
                raise CaseInUse(f"the study {study} needs this case; delete that first")
            connection.execute(matching(tables.holdings.delete(), owner=owner, case_id=case))
            owners = sa.select(_holdings.owner).filter_by(case_id=case)
            if not (connection.scalar(owners) or connection.scalar(users)):
                self._cases.remove(case)
