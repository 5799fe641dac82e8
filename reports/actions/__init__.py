"""Every write of the reports: preparing, revising, releasing and unblinding them."""

from reports.actions.preparing import archive_report, fail_report, freeze_cut, next_report, request_reports
from reports.actions.releasing import release_report
from reports.actions.unblinding import open_key

__all__ = [
    "archive_report",
    "fail_report",
    "freeze_cut",
    "next_report",
    "open_key",
    "release_report",
    "request_reports",
]
