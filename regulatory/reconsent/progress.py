"""Joins each site's task with the count of its subjects who have consented again. No count is by arm."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from regulatory.reconsent.selectors import SiteTask, site_tasks


@dataclass
class SubjectCounts:
    """How far a site's subjects are with consenting again."""

    consented: int = 0
    owing: int = 0
    # Those of the owing subjects whose consent log takes no entry until they are unlocked.
    locked: int = 0


@dataclass(frozen=True)
class Progress:
    """Each opened site's task with its counts, and their total. It is None if subjects are not tracked."""

    rows: list[tuple[SiteTask, SubjectCounts]]
    total: SubjectCounts | None


# Returns the counts by the site's ID, or None if the study has no consent log.
SubjectCounter = Callable[[], Mapping[int, SubjectCounts] | None]
_counters: list[SubjectCounter] = []


def count_subjects_with(counter: SubjectCounter) -> None:
    """Register the one function that counts subjects. A higher package owns their status."""
    _counters.append(counter)


def current_progress() -> Progress | None:
    """Return the progress at every opened site, or None if no site has a task."""
    tasks = site_tasks()
    if not tasks:
        return None
    [count_subjects] = _counters
    counts_by_site = count_subjects()
    if counts_by_site is None:
        return Progress([(task, SubjectCounts()) for task in tasks], total=None)
    rows = [(task, counts_by_site.get(task.site.pk, SubjectCounts())) for task in tasks]
    total = SubjectCounts()
    for _, counts in rows:
        total.consented += counts.consented
        total.owing += counts.owing
        total.locked += counts.locked
    return Progress(rows, total)
