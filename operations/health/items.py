"""One line of the health page: the part that was checked, its state, and what to tell the reader."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

# By the check's name, which is also its key in the JSON at /health/.
LABELS = {
    "database": "Database",
    "allocation": "Allocation lock",
    "broker": "Broker (Redis)",
    "worker": "Worker",
    "beat": "Scheduler",
    "simulator": "Simulator",
    "tasks": "Hung work",
    "mail": "Email",
    "roles": "Vacant roles",
    "backup": "Last backup",
    "audit": "Last audit check",
    "archive": "Continuous archive",
    "restore": "Last restore test",
}
# Shown to the administrator, and not at the public address.
DETAIL_LABELS = {"edition": "Study edition"}


class State(StrEnum):
    OK = "ok"
    # Worth the administrator's attention, but no reason to alert a monitor.
    NOTICE = "notice"
    FAILING = "failing"
    # It cannot be checked, because something that it depends on is down.
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Item:
    """The result of one health check."""

    name: str
    state: State
    text: str
    # When the part was last heard from, or the job was last done.
    at: datetime | None = None

    @property
    def label(self) -> str:
        return (LABELS | DETAIL_LABELS)[self.name]
