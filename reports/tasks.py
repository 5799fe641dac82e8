"""The worker's task that takes data cuts and renders the reports that are waiting."""

import hashlib
import logging
from functools import lru_cache

from celery.exceptions import SoftTimeLimitExceeded
from django.db import Error

from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.database.locks import try_session_lock
from hobit.errors import HobitError
from reports.actions.preparing import archive_report, fail_report, freeze_cut, next_report, record_step
from reports.authors import author_for
from reports.cut import Cut
from reports.documents.sections.commentary import commentary_section
from reports.models import DataCut, Kind, Report
from reports.selectors.data_cut import take_cut

logger = logging.getLogger(__name__)

# The reports of one cut are rendered one after another, so remembering the last cut is enough.
_unpacked = lru_cache(maxsize=1)(Cut.unpacked)


@task(every_seconds=10)
def prepare_reports() -> None:
    """Render every report that is waiting or due. Only one worker does so at a time."""
    with try_session_lock("rendering reports") as claimed:
        while claimed and (report := next_report(by=WORKER)):
            prepare(report)
    _unpacked.cache_clear()


def prepare(report: Report) -> None:
    """Render the report and archive it, or record why it failed."""
    try:
        content = _render(report)
    except Error:
        raise  # The database is away. The next sweep will try again.
    except SoftTimeLimitExceeded:
        # Trying it again unasked would hold up every later report.
        fail_report(report=report, problem="Rendering ran out of time.", by=WORKER)
        raise
    except Exception as error:
        logger.exception("Report %s failed", report.pk)
        problem = str(error) if isinstance(error, HobitError) else f"Rendering raised {type(error).__name__}."
        fail_report(report=report, problem=problem, by=WORKER)
    else:
        archive_report(report=report, content=content, by=WORKER)


def _render(report: Report) -> bytes:
    # Imported here, because the scheduler imports this module too and draws no reports.
    from reports.documents.editions import render_report

    def progress(step: str) -> None:
        record_step(report=report, text=step, by=WORKER)

    has_cut = DataCut.objects.filter(reports=report, cut_at__isnull=False).exists()
    progress("Reading the data cut" if has_cut else "Taking the data cut")
    return render_report(
        Kind(report.kind),
        frozen_cut(report),
        report.site.number if report.site else None,
        # A report that was waiting during an upgrade has no author stored.
        author=report.author or author_for(None),
        commentary=commentary_section(report.commentary),
        progress=progress,
    )


def frozen_cut(report: Report) -> Cut:
    """Return the report's data cut, taking and storing it first if that has not been done.

    It is always read back from what was stored, so that every edition shows the same data.
    """
    stored = DataCut.objects.get(reports=report)
    if stored.content is None:
        freeze_cut(stored=stored, cut=take_cut(WORKER), by=WORKER)
    content = bytes(stored.content or b"")
    if hashlib.sha256(content).hexdigest() != stored.sha256:
        raise HobitError("The data cut no longer matches its hash.")
    return _unpacked(content)
