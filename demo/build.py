"""Builds the synthetic trial. Its arms are real draws, so no two demos are alike."""

from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from random import Random
from uuid import uuid4

from django.conf import settings
from django.db import connection, transaction

from demo.bad_days import BAD_DAYS, seek_a_representative
from demo.cleaning import Cleaning
from demo.history import History, fail_screening
from demo.interims import Interims
from demo.regulatory import change_a_consent_form, file_documents, shorten_a_delegation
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
    """The invented answers fit HOBIT's forms as this release ships them, and no others."""
    if runs_own_copy():
        return digest_of(settings.HOBIT_STUDY) == digest_of(PACKAGED_STUDY)
    return settings.HOBIT_STUDY == PACKAGED_STUDY


@transaction.atomic
def open_sites(password: str) -> Staff:
    """A trial of any study that is ready for its first patient."""
    create_trial(is_synthetic=True, by=shell_user())
    staff = hire_staff(password, shell_user())
    for team in staff.teams:
        statistician = staff.central[Role.STATISTICIAN]
        issue_envelopes(site=team.site, count=ENVELOPES_PER_SITE, batch=uuid4(), by=statistician)
    return staff


# All or nothing, and a snapshot because its interims are cut inside it.
@snapshot()
def build_demo(
    *, password: str, subjects: int = SUBJECTS, progress: Callable[[str], None] = lambda text: None
) -> None:
    """All or nothing, so that an interrupted build can simply be run again."""
    random, now = Random(SEED), clock.now().replace(second=0, microsecond=0)
    start = now - timedelta(weeks=subjects / current_study().trial.accrual_per_week)
    progress("Creating sites and accounts")
    chosen = BAD_DAYS[: subjects // SUBJECTS_PER_BAD_DAY]
    longest = max([*WORK_WAITING, *(bad_day.days_ago for bad_day in chosen)])
    opened_at = min(start, _ago(now, longest)) - timedelta(days=14)
    with clock.pretend(opened_at):
        staff = open_sites(password)
    file_documents(staff, opened_at)

    waiting = {_ago(now, days): staff.teams[0] for days in WORK_WAITING[:subjects]}
    bad_days = {_ago(now, bad_day.days_ago): bad_day for bad_day in chosen}
    placed = [*waiting, *bad_days]
    arrivals = waiting | dict(_arrivals(random, staff, subjects - len(placed), start, now, taken=placed))
    with Interims(expected=subjects >= current_study().burn_in_size) as interims:
        for number, at in enumerate(sorted([*arrivals, *bad_days]), start=1):
            progress(f"Acting out subject {number} of {subjects}")
            interims.run_until(at)
            if at in bad_days:
                bad_days[at].act_out(random, staff, at)
            else:
                History(random, staff, arrivals[at], at, now, survives=at in waiting).act_out()
        interims.run_until(now)
    progress("Filling the screen failure logs")
    for at, team in _arrivals(random, staff, round(subjects * FAILURES_PER_SUBJECT), start, now):
        fail_screening(random, team, at)
    if chosen:
        seek_a_representative(random, staff.teams[0], now)
    # Otherwise queries would go on being planned for empty tables.
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")
    progress("Reviewing adverse events")
    safety = Safety(random, staff, now)
    safety.act_out()
    progress("Checking, monitoring and signing")
    Cleaning(random, staff, password, now).act_out()
    safety.explain_old_prompts()
    shorten_a_delegation(staff)
    change_a_consent_form(staff)
    progress("")


def _ago(now: datetime, days: float) -> datetime:
    return now - timedelta(minutes=round(days * 1440))


def _arrivals(
    random: Random, staff: Staff, count: int, start: datetime, end: datetime, taken: Collection[datetime] = ()
) -> list[tuple[datetime, Team]]:
    """In distinct hours, so that screening and randomization share one order. Every site gets a patient."""
    busy = {int((end - at) / HOUR) + step for at in taken for step in (-1, 0, 1)}
    hours = random.sample([hour for hour in range(6, int((end - start) / HOUR)) if hour not in busy], count)
    teams = [*staff.teams, *random.choices(staff.teams, [team.share for team in staff.teams], k=count)]
    return [
        (end - timedelta(hours=hour, minutes=random.randint(0, 40)), team)
        for hour, team in zip(hours, teams, strict=False)
    ]
