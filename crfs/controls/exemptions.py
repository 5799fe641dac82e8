"""Reports that must get in although the data is locked or consent is withdrawn."""

from collections.abc import Callable
from typing import Protocol

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.models import Lock


class Exemption(Protocol):
    def covers(self, form: str) -> bool:
        """Whether some records of this form are exempt, so that its page opens under a lock."""

    def passes_locks(self, sheet: Sheet) -> bool:
        """Whether these answers may be saved under any lock but the final one."""

    def outlives_withdrawal(self, sheet: Sheet, cell: Cell) -> bool:
        """Whether this cell may hold a date after consent was withdrawn. It is asked of every form."""


_exemptions: list[Exemption] = []
_witnesses: list[Callable[[Sheet, Lock], None]] = []


def add_exemption(exemption: Exemption) -> None:
    """The extension point for a package that knows which reports these are."""
    _exemptions.append(exemption)


def when_lock_is_passed(witness: Callable[[Sheet, Lock], None]) -> None:
    """The extension point for work that must commit with a save that gets past a lock."""
    _witnesses.append(witness)


def note_lock_passed(sheet: Sheet, lock: Lock) -> None:
    for witness in _witnesses:
        witness(sheet, lock)


def covers(form: str) -> bool:
    return bool(_covering(form))


def passes_locks(sheet: Sheet) -> bool:
    return any(exemption.passes_locks(sheet) for exemption in _covering(sheet.form.name))


def outlives_withdrawal(sheet: Sheet, cell: Cell) -> bool:
    return any(exemption.outlives_withdrawal(sheet, cell) for exemption in _exemptions)


def _covering(form: str) -> list[Exemption]:
    return [exemption for exemption in _exemptions if exemption.covers(form)]
