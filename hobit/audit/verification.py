"""Runs every check of the audit trail: the hash chain, the triggers, and each row against its entries."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from hobit.audit.chain import first_fault
from hobit.audit.checkpoints import Checkpoints
from hobit.audit.guards import missing_guards
from hobit.audit.key import read_key
from hobit.audit.rebuilding import differences
from hobit.audit.sealing import seal_outstanding
from hobit.database.snapshot import snapshot

MAX_ROWS_LISTED = 1000


@dataclass(frozen=True)
class VerificationResult:
    """How many entries were checked, and a sentence for each problem. No problems means it is intact."""

    entries: int
    problems: list[str]


def verify(progress: Callable[[str], None] = lambda text: None) -> VerificationResult:
    """Seal what is outstanding, then check the whole audit trail. `progress` is told of each stage."""
    progress("Sealing")
    seal_outstanding()
    checkpoints = Checkpoints(read_key())
    last = checkpoints.latest()
    with snapshot():
        progress(f"Checking {last.position:,} sealed entries")
        problems = []
        fault = first_fault(checkpoints, last)
        if fault:
            problems.append(str(fault))
        for trigger in missing_guards():
            problems.append(f"The trigger {trigger} is missing or disabled.")
        progress("Rebuilding every row from its entries")
        row_problems = differences()
        problems.extend(islice(row_problems, MAX_ROWS_LISTED))
        unlisted_count = sum(1 for _ in row_problems)
        if unlisted_count:
            problems.append(f"Rows that differ and are not listed: {unlisted_count:,}.")
    progress("")
    return VerificationResult(last.position, problems)
