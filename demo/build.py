"""Builds the synthetic trial. Its arms are real draws, so no two demos are alike."""

from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from random import Random
from uuid import uuid4

from django.conf import settings
from django.db import connection, transaction

from demo.bad_days import BAD_DAYS, BadDay, seek_a_representative
from demo.cleaning import Cleaning
from demo.details import record_details
from demo.history import History, fail_screening
from demo.interims import Interims
from demo.regulatory import change_a_consent_form, file_documents, let_an_approval_lapse, shorten_a_delegation
from demo.required_reports import report_a_device_problem, report_an_emergency_deviation
from demo.safety import Safety
from demo.staff import Staff, Team, hire_staff
from hobit import clock
from hobit.accounts.roles import Role
from hobit.audit.actions import shell_user
from hobit.config.environment import PACKAGED_STUDY
from hobit.database.snapshot import snapshot
from hobit.trial.actions import create_trial
from hobit.trial.study import current_study
from operations.editions.folders import digest_of, runs_own_copy
from randomization.actions.envelopes import issue_envelopes

HOUR = timedelta(hours=1)
SEED = 2016
SUBJECTS = 120
FAILURES_PER_SUBJECT = 0.75
ENVELOPES_PER_SITE = 3
# Days since randomization of subjects whose next visit is open now, so that the logins have work waiting.
WORK_WAITING = (0.6, 3.3, 26, 83, 170)
# A small demo gets fewer of the bad days, so that most of its subjects are ordinary.
SUBJECTS_PER_BAD_DAY = 7


def can_invent_subjects() -> bool:
    """Return whether the study is HOBIT as this release ships it. The invented answers fit no other."""
    if runs_own_copy():
        return digest_of(settings.HOBIT_STUDY) == digest_of(PACKAGED_STUDY)
    return settings.HOBIT_STUDY == PACKAGED_STUDY


@transaction.atomic
def open_sites(password: str) -> Staff:
    """Create a synthetic trial, of any study, that is ready for its first patient."""
    create_trial(is_synthetic=True, by=shell_user())
    staff = hire_staff(password, shell_user())
    statistician = staff.central[Role.STATISTICIAN]
    for team in staff.teams:
        issue_envelopes(site=team.site, count=ENVELOPES_PER_SITE, batch=uuid4(), by=statistician)
    return staff


# In a snapshot, because the interims cut their data inside this transaction.
@snapshot()
def build_demo(
    *, password: str, subjects: int = SUBJECTS, progress: Callable[[str], None] = lambda text: None
) -> None:
    """Build the whole demo in one transaction, so that an interrupted build can simply be run again."""
    random = Random(SEED)
    now = clock.now().replace(second=0, microsecond=0)
    start = now - timedelta(weeks=subjects / current_study().trial.accrual_per_week)
    progress("Creating sites and accounts")
    bad_days = BAD_DAYS[: subjects // SUBJECTS_PER_BAD_DAY]
    oldest_days_ago = max([*WORK_WAITING, *(bad_day.days_ago for bad_day in bad_days)])
    opened_at = min(start, _ago(now, oldest_days_ago)) - timedelta(days=14)
    with clock.pretend(opened_at):
        staff = open_sites(password)
        record_details(staff)
    file_documents(staff, opened_at)

    _enroll_subjects(random, staff, subjects, bad_days, start=start, now=now, progress=progress)
    progress("Filling the screen failure logs")
    failure_count = round(subjects * FAILURES_PER_SUBJECT)
    for at, team in _arrivals(random, staff, failure_count, start, now):
        fail_screening(random, team, at)
    if bad_days:
        seek_a_representative(random, staff.teams[0], now)
    # Otherwise queries would go on being planned for empty tables.
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")
    progress("Reviewing adverse events")
    safety = Safety(random, staff, now)
    safety.act_out()
    report_a_device_problem(staff, now)
    report_an_emergency_deviation(staff, now)
    progress("Checking, monitoring and signing")
    Cleaning(random, staff, password, now).act_out()
    safety.explain_old_prompts()
    shorten_a_delegation(staff)
    change_a_consent_form(staff)
    let_an_approval_lapse(staff)
    progress("")


def _enroll_subjects(
    random: Random,
    staff: Staff,
    subjects: int,
    bad_days: Collection[BadDay],
    *,
    start: datetime,
    now: datetime,
    progress: Callable[[str], None],
) -> None:
    """Act out each subject in order of arrival, and run each interim when it falls due."""
    # The dictionaries here are keyed by the instant of screening.
    with_work_waiting = {_ago(now, days): staff.teams[0] for days in WORK_WAITING[:subjects]}
    bad_day_at = {_ago(now, bad_day.days_ago): bad_day for bad_day in bad_days}
    taken = [*with_work_waiting, *bad_day_at]
    other_arrivals = _arrivals(random, staff, subjects - len(taken), start, now, taken=taken)
    team_at = with_work_waiting | dict(other_arrivals)
    with Interims(expected=subjects >= current_study().burn_in_size) as interims:
        for number, at in enumerate(sorted([*team_at, *bad_day_at]), start=1):
            progress(f"Acting out subject {number} of {subjects}")
            interims.run_until(at)
            if at in bad_day_at:
                bad_day_at[at].act_out(random, staff, at)
            else:
                History(random, staff, team_at[at], at, now, survives=at in with_work_waiting).act_out()
        interims.run_until(now)


def _ago(now: datetime, days: float) -> datetime:
    return now - timedelta(minutes=round(days * 1440))


def _arrivals(
    random: Random, staff: Staff, count: int, start: datetime, end: datetime, taken: Collection[datetime] = ()
) -> list[tuple[datetime, Team]]:
    """Return when and where `count` patients arrive.

    Each has an hour of their own, away from `taken`, so that screening and randomization share one order.
    """
    # Hours are counted back from `end`.
    busy_hours = set()
    for at in taken:
        hour = int((end - at) / HOUR)
        busy_hours |= {hour - 1, hour, hour + 1}
    free_hours = [hour for hour in range(6, int((end - start) / HOUR)) if hour not in busy_hours]
    hours = random.sample(free_hours, count)
    # Every site gets one patient first. The rest go by the sites' shares.
    shares = [team.share for team in staff.teams]
    teams = staff.teams + random.choices(staff.teams, shares, k=count)
    return [
        (end - timedelta(hours=hour, minutes=random.randint(0, 40)), team)
        for hour, team in zip(hours, teams, strict=False)
    ]
