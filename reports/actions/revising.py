"""Replace an unreleased report with a revision that carries the statistician's commentary."""

from collections.abc import Collection

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.celery import wake
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from reports.authors import author_for
from reports.commentary.content import Rows, checked_commentary
from reports.commentary.disclosure import MayDisclose, revealing_words
from reports.models import Commentary, Kind, Report
from reports.selectors.archive import revisable_reports


@action
def revise_report(
    *,
    report: Report,
    text: str,
    table_title: str = "",
    table: Rows = (),
    confirmed_words: Collection[str] = (),
    by: User,
) -> Report:
    """Return a new revision of the report, from the same cut, with this commentary in place of any earlier.

    Words that could unblind the report's readers must be among `confirmed_words`. Sending the same
    commentary twice returns the same revision.
    """
    require(by, Permission.RELEASE_REPORTS)
    commentary = checked_commentary(text, table_title, table)
    transaction_lock("reports")
    report = Report.objects.defer("content").get(pk=report.pk)
    if replacement := Report.objects.defer("content").filter(replaces=report).first():
        if _has_commentary(replacement, commentary):
            return replacement
        raise Refused("Nothing was saved: this report was revised after you opened the page.")
    if not revisable_reports().filter(pk=report.pk).exists():
        raise Refused("Commentary can be added only to a report that is prepared and not yet released.")
    if _has_commentary(report, commentary) and not report.problem:
        raise Refused("Nothing has changed. Type some commentary, or add a table.")
    words = revealing_words(Kind(report.kind), commentary, by)
    if not set(words) <= set(confirmed_words):
        raise MayDisclose(Kind(report.kind), words)

    if commentary:
        commentary.save()
    revision = Report.objects.create(
        kind=report.kind,
        cut_id=report.cut_id,
        site_id=report.site_id,
        after_interim_id=report.after_interim_id,
        requested_by_id=report.requested_by_id,
        requested_at=clock.now(),
        replaces=report,
        commentary=commentary,
        author=author_for(by),
    )
    wake("reports.tasks.prepare_reports")
    return revision


def _has_commentary(report: Report, commentary: Commentary | None) -> bool:
    """Return whether the report says just this. None stands for no commentary."""
    if report.commentary is None or commentary is None:
        return report.commentary is commentary
    return report.commentary.all_text == commentary.all_text
