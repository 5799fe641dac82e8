"""Reports that must get in although the data is locked or consent is withdrawn."""

from typing import Protocol

from crfs.sheet import Cell, Sheet


class Exemption(Protocol):
    def covers(self, form: str) -> bool:
        """Whether some records of this form are exempt, so that its page opens under a lock."""

    def passes_locks(self, sheet: Sheet) -> bool:
        """Whether these answers may be saved under any lock but the final one."""

    def outlives_withdrawal(self, sheet: Sheet, cell: Cell) -> bool:
        """Whether this cell may hold a date after consent was withdrawn."""


_exemptions: list[Exemption] = []


def add_exemption(exemption: Exemption) -> None:
    """The extension point for a package that knows which reports these are."""
    _exemptions.append(exemption)


def covers(form: str) -> bool:
    return bool(_covering(form))


def passes_locks(sheet: Sheet) -> bool:
    return any(exemption.passes_locks(sheet) for exemption in _covering(sheet.form.name))


def outlives_withdrawal(sheet: Sheet, cell: Cell) -> bool:
    return any(exemption.outlives_withdrawal(sheet, cell) for exemption in _covering(sheet.form.name))


def _covering(form: str) -> list[Exemption]:
    return [exemption for exemption in _exemptions if exemption.covers(form)]
