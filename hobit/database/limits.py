"""How long each kind of process may wait for the database, or keep it waiting.

See docs/operating/deadlines.md.
"""

from dataclasses import dataclass
from typing import Any

MINUTE = 60
HOUR = 60 * MINUTE


@dataclass(frozen=True)
class Limits:
    """The time limits of a connection, in seconds. PostgreSQL enforces the first three."""

    statement: float
    lock: float
    idle_transaction: float
    # A frozen server enforces nothing, so after this long with no answer we hang up ourselves.
    silence: float | None = None

    def as_sql(self) -> str:
        return (
            f"SET statement_timeout = {round(self.statement * 1000)}; "
            f"SET lock_timeout = {round(self.lock * 1000)}; "
            f"SET idle_in_transaction_session_timeout = {round(self.idle_transaction * 1000)}"
        )


WEB = Limits(statement=15, lock=4, idle_transaction=MINUTE, silence=17)
# A report or an export computes for minutes inside one snapshot.
# If the database is silent, the task's own time limit ends the wait.
WORKER = Limits(statement=30 * MINUTE, lock=5 * MINUTE, idle_transaction=HOUR)
# A command may have to wait for the whole of another's migration or restore.
COMMAND = Limits(statement=6 * HOUR, lock=HOUR, idle_transaction=HOUR, silence=6 * HOUR + MINUTE)

# For the connections that this process opens from now on.
in_force = COMMAND


def use_web_limits() -> None:
    global in_force
    in_force = WEB


def use_worker_limits(**_: Any) -> None:
    """Switch to the worker's limits. It ignores its arguments, so that it can receive a Celery signal."""
    global in_force
    in_force = WORKER
