import hashlib
import logging
from functools import lru_cache

from celery.exceptions import SoftTimeLimitExceeded
from django.db import Error

from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.database.locks import try_session_lock
from hobit.errors import HobitError
from reports.actions import archive_report, fail_report, freeze_cut, next_report
from reports.cut import Cut
from reports.models import DataCut, Kind, Report
from reports.selectors.cutting import take_cut

logger = logging.getLogger(__name__)

# The reports of one cut come one after another.
_unpacked = lru_cache(maxsize=1)(Cut.unpacked)


@task(every_seconds=10)
def prepare_reports() -> None:
    with try_session_lock("rendering reports") as claimed:
        while claimed and (report := next_report(by=WORKER)):
            prepare(report)
    _unpacked.cache_clear()


def prepare(report: Report) -> None:
    # Here, because beat imports this module too and has no use for matplotlib.
    from reports.documents.editions import render_report

    try:
        content = render_report(
            Kind(report.kind), frozen_cut(report), report.site.number if report.site else None
        )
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


def frozen_cut(report: Report) -> Cut:
    """Always as it was stored, so that every edition of it shows the same."""
    stored = DataCut.objects.get(reports=report)
    if stored.content is None:
        freeze_cut(stored=stored, cut=take_cut(WORKER), by=WORKER)
    content = bytes(stored.content or b"")
    if hashlib.sha256(content).hexdigest() != stored.sha256:
        raise HobitError("The data cut no longer matches its hash.")
    return _unpacked(content)
