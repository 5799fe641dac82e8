"""Lets some reports, such as serious events, be saved despite a lock or a withdrawal of consent."""

from collections.abc import Callable
from typing import Protocol

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.models import Lock


class Exemption(Protocol):
    """A rule that says which records are exempt. A higher package registers it with `add_exemption`."""

    def covers(self, form: str) -> bool:
        """Whether some records of this form are exempt, so that its page opens under a lock."""

    def passes_locks(self, sheet: Sheet) -> bool:
        """Whether these answers may be saved under any lock but the final one."""

    def outlives_withdrawal(self, sheet: Sheet, cell: Cell) -> bool:
        """Whether this cell may hold a date after consent was withdrawn. It is asked of every form."""


_exemptions: list[Exemption] = []
_lock_passed_callbacks: list[Callable[[Sheet, Lock], None]] = []


def add_exemption(exemption: Exemption) -> None:
    """Register an exemption. Call this from an app's `ready()`."""
    _exemptions.append(exemption)


def when_lock_is_passed(callback: Callable[[Sheet, Lock], None]) -> None:
    """Register a callback that runs in the transaction of each save that is exempt from a lock."""
    _lock_passed_callbacks.append(callback)


def note_lock_passed(sheet: Sheet, lock: Lock) -> None:
    """Run the callbacks that were registered with `when_lock_is_passed`."""
    for callback in _lock_passed_callbacks:
        callback(sheet, lock)


def covers(form: str) -> bool:
    """Return whether any record of this form can be exempt."""
    return bool(_exemptions_for(form))


def passes_locks(sheet: Sheet) -> bool:
    """Return whether these answers may be saved under any lock but the final one."""
    return any(exemption.passes_locks(sheet) for exemption in _exemptions_for(sheet.form.name))


def outlives_withdrawal(sheet: Sheet, cell: Cell) -> bool:
    """Return whether this cell may hold a date after consent was withdrawn."""
    return any(exemption.outlives_withdrawal(sheet, cell) for exemption in _exemptions)


def _exemptions_for(form: str) -> list[Exemption]:
    return [exemption for exemption in _exemptions if exemption.covers(form)]
