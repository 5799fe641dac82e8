"""Prepares and releases the demo's first reports, so that the board has something to read at once.

The worker prepares the rest, for the statistician to review.
"""

from collections.abc import Callable

from demo.meetings import hold_meetings
from demo.staff import username_of
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from reports.actions import next_report, release_report
from reports.models import FOR_A_MEETING, Release
from reports.selectors.archive import to_review
from reports.tasks import prepare


def release_first_reports(progress: Callable[[str], None]) -> None:
    if Release.objects.exists():
        return
    progress("Preparing the board's reports")
    hold_meetings()
    while True:
        report = next_report(by=WORKER)
        if report is None or report.kind not in FOR_A_MEETING:
            break
        prepare(report)
    for report in to_review().filter(kind__in=FOR_A_MEETING):
        statistician = User.objects.get(username=username_of(Role.STATISTICIAN))
        release_report(report=report, by=statistician)
    progress("")
