"""What stands between the trial and its final lock."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from django.db.models import Max
from django.urls import reverse

from adverse_events.selectors.cases import open_prompts, unfinished_cases
from crfs.casebooks.catalog import installed_forms
from crfs.models import Dcr, ExpectedForm, Record
from crfs.scheduling.slots import Slot, Status
from crfs.selectors.records import submitted_records, unsigned
from crfs.selectors.slots import slots_across
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.trial.models import Site, Subject
from monitoring.models import CheckRun
from monitoring.selectors.deviations import unclassified
from monitoring.selectors.verification import Progress, iter_pending_verification, progress_by_site
from monitoring.selectors.visits import still_followed
from randomization.models import EnrollmentState
from randomization.state import Enrollment

SUBJECTS_SHOWN = 5


@dataclass(frozen=True)
class Blocker:
    """One condition of the final lock. It is met when `count` is 0."""

    label: str
    count: int
    address: str = ""
    study_ids: tuple[str, ...] = ()
    # Only for a condition that is met or not, with nothing to count.
    met_label: str = ""

    def __str__(self) -> str:
        return self.label if self.met_label else f"{self.label}: {self.count:,}"

    @property
    def when_met(self) -> str:
        return self.met_label or f"{self.label}: none"


def blockers(user: User) -> list[Blocker]:
    """Return every condition of the final lock, whether it is met or not."""
    require(user, Permission.LOCK)
    subjects = Subject.objects.exclude(enrolled_at=None).prefetch_related("site")
    to_verify = sum(1 for _ in iter_pending_verification(subjects))
    catalog = installed_forms()
    slots = slots_across(subjects, catalog.current_keys, catalog, states=[ExpectedForm.State.EXPECTED])
    records = Record.objects.filter(subject__in=subjects, removed_at=None).defer("values", "calculated")
    with_findings = records.exclude(submitted_at=None).exclude(findings={})
    progress = sum(progress_by_site(Site.objects.all()).values(), Progress())
    unsigned_records = unsigned(submitted_records(), catalog)
    work = reverse("work")
    monitoring = reverse("monitoring")
    return [
        Blocker(
            "Enrollment is not closed",
            Enrollment.now().state() is not EnrollmentState.CLOSED,
            reverse("enrolment"),
            met_label="Enrollment is closed",
        ),
        _counted_by_subject(
            "Subjects with no end of study", list(still_followed().values_list("study_id", flat=True))
        ),
        Blocker("Forms missing, with no closed DCR to explain it", len(_unexplained(slots)), work),
        Blocker("Forms in draft", records.filter(submitted_at=None).count(), f"{work}?status=draft"),
        Blocker(
            "Checks left for later",
            sum(record.open_findings for record in with_findings.iterator()),
            f"{work}?status=open_checks",
        ),
        Blocker(
            "The checks have not run since the data last changed",
            _is_unchecked(),
            reverse("checks"),
            met_label="The checks have run since the data last changed",
        ),
        Blocker(
            "Unresolved DCRs",
            Dcr.objects.filter(status__in=Dcr.UNRESOLVED).count(),
            f"{reverse('dcrs')}?status=unresolved",
        ),
        Blocker(
            "Deviations not classified", unclassified().count(), f"{reverse('deviations')}?grade=unclassified"
        ),
        Blocker("Adverse events whose review is not finished", unfinished_cases().count(), reverse("safety")),
        Blocker("Possible unreported events", open_prompts().count(), reverse("safety")),
        Blocker("Forms that the plan requires to be verified", to_verify, monitoring),
        Blocker(f"Values to verify to reach {progress.target:.0%}", progress.short_by, monitoring),
        _counted_by_subject(
            "Forms without a valid signature",
            unsigned_records.values_list("subject__study_id", flat=True).iterator(),
        ),
    ]


def _counted_by_subject(label: str, study_ids: Iterable[str]) -> Blocker:
    counts = Counter(study_ids)
    return Blocker(label, counts.total(), study_ids=tuple(sorted(counts)[:SUBJECTS_SHOWN]))


def _unexplained(slots: Iterable[Slot]) -> list[Slot]:
    """Return the forms that are due or overdue, unless a closed DCR on the form explains why."""
    closed = Dcr.objects.filter(status=Dcr.Status.CLOSED, key="").values_list("subject_id", "visit", "form")
    explained = set(closed)
    return [
        slot
        for slot in slots
        if slot.status in (Status.OVERDUE, Status.DUE)
        and (slot.subject.pk, slot.visit.name, slot.form.name) not in explained
    ]


def _is_unchecked() -> bool:
    """Whether a record has been saved since the last run that checked every subject."""
    last_saved = Record.objects.aggregate(at=Max("saved_at"))["at"]
    whole_runs = CheckRun.objects.filter(finished_at__isnull=False, failed_subjects=[])
    return last_saved is not None and not whole_runs.filter(requested_at__gte=last_saved).exists()
