"""How far each waiting report has come, and what the board may know of reports not yet released."""

from dataclasses import dataclass
from datetime import timedelta

from hobit import clock
from hobit.trial.times import show_duration
from reports.models import FOR_A_MEETING, Kind, RenderingStep, Report
from reports.selectors.archive import NEWEST_DATA_FIRST

# A worker looks for reports every few seconds.
LONGEST_WAIT = timedelta(minutes=2)
LONGEST_STEP = timedelta(minutes=5)
# The final analysis compiles and fits its models in one step.
LONGEST_FINAL_STEP = timedelta(minutes=20)


@dataclass(frozen=True)
class Status:
    """Where an unreleased report stands: a badge with its CSS class, and a few words more."""

    report: Report
    label: str
    tone: str
    detail: str = ""


def queue_statuses() -> dict[int, Status]:
    """Return the status of each report that is not finished, by its number, in the worker's order."""
    unfinished = Report.objects.filter(finished_at=None).defer("content").select_related("site")
    queue = list(unfinished.order_by("pk"))
    if not queue:
        return {}
    first = _status_of_first(queue[0])
    statuses = {queue[0].pk: first}
    for ahead, report in enumerate(queue[1:], start=1):
        place = "Behind 1 other report." if ahead == 1 else f"Behind {ahead} other reports."
        if first.tone == "bad":
            statuses[report.pk] = Status(report, "Stalled", "bad", f"{place} The queue is not moving.")
        else:
            statuses[report.pk] = Status(report, "In the queue", "due", place)
    return statuses


def _status_of_first(report: Report) -> Status:
    now = clock.now()
    step = RenderingStep.objects.first()
    if step and step.report_id == report.pk:
        longest = LONGEST_FINAL_STEP if report.kind == Kind.FINAL else LONGEST_STEP
        if now - step.at > longest:
            return _stalled(report, f"No progress for {show_duration(now - step.at)}, since “{step.text}”.")
        return Status(report, "Being prepared", "due", f"{step.text}…")
    # Time spent behind other reports is not held against the worker.
    waiting_since = max(report.requested_at, step.at) if step else report.requested_at
    if now - waiting_since > LONGEST_WAIT:
        return _stalled(report, f"No worker has taken it up for {show_duration(now - waiting_since)}.")
    return Status(report, "In the queue", "due", "It is next.")


def _stalled(report: Report, symptom: str) -> Status:
    advice = "The worker is stopped or busy with other work. If this lasts, tell the administrator."
    return Status(report, "Stalled", "bad", f"{symptom} {advice}")


def statuses_for_board(queue: dict[int, Status]) -> list[Status]:
    """Return where the newest open and closed reports stand, if they have not been released."""
    statuses = []
    for kind in FOR_A_MEETING:
        of_kind = Report.objects.filter(kind=kind).defer("content").select_related("release")
        newest = of_kind.order_by(*NEWEST_DATA_FIRST).first()
        if newest and not hasattr(newest, "release"):
            statuses.append(unreleased_status(newest, queue))
    return statuses


def unreleased_status(report: Report, queue: dict[int, Status]) -> Status:
    """Return what the board is told of a report that it cannot open yet."""
    if report.finished_at is None:
        # It may have been requested since the queue was read.
        return queue.get(report.pk) or Status(report, "In the queue", "due")
    if report.problem:
        return Status(report, "Failed", "bad", "The statistician has been told.")
    return Status(report, "Awaiting review", "draft", "The statistician has yet to release it.")
