from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.entry.review import review
from crfs.models import Record
from demo.answers import entry_errors
from demo.answers.case import invent_case
from demo.answers.screening import eligibility
from demo.answers.stay import steps_of
from demo.history import History
from demo.patients import Course, invent_course, invent_patient
from demo.staff import SITE_ROLES, Staff, Team
from hobit.accounts.roles import Role
from hobit.trial.models import Site, Subject
from randomization.models import Assignment

# Around midnight at the first site, just before each clock change, and an ordinary noon.
TIMES = [datetime(2025, *parts, tzinfo=UTC) for parts in ((3, 8, 5, 40), (11, 1, 5, 5), (6, 2, 17, 0))]


@pytest.fixture
def act_out(user, site):
    team = Team(site, 1, {role: user(role.value) for role in SITE_ROLES})
    staff = Staff([team], {Role.CT_READER: user(Role.CT_READER.value)})

    def history_of(seed, at, days=300, **course):
        history = History(Random(seed), staff, team, at, at + timedelta(days))
        history.course = replace(history.course, **course)
        history.case = replace(history.case, course=history.course, worsening_day=None)
        history.act_out()
        return Casebook(history.subject)

    return history_of


@pytest.mark.parametrize("seed", range(36))
def test_every_invented_stay_passes_every_check_and_holds_no_stray_answer(seed, database):
    random = Random(seed)
    catalog = installed_forms()
    site = Site.objects.get(number=1 + seed % 4 % 3)
    at = TIMES[seed % 3]
    patient = invent_patient(random, at)
    course = invent_course(random, patient, 0)
    case = invent_case(random, patient, course, at, zone=site.zone, country=site.country, dives=seed % 2 == 0)
    subject = Subject(site=site, enrolled_at=at)
    records = []
    subject.assignment = Assignment(arm=1, randomized_at=at)
    entries = [(0, "screening", "eligibility", eligibility(random, patient, at))]
    for step in steps_of(random, case):
        entries += [
            (version.day, step.visit, step.form, version.answers)
            for version in (step, step.amendment)
            if version
        ]
    for day, visit, form, answers in entries:
        casebook = Casebook(subject, catalog=catalog, now=at + timedelta(day))
        casebook.take(set(), records)
        reviewed = review(casebook, visit, catalog.current(form), answers)
        assert reviewed.obstacles(submitting=True) == {}, (visit, form)
        assert {key.partition(":")[0] for key in answers if answers[key]} == set(reviewed.values)
        records.append(
            Record(visit=visit, form=form, version_id=catalog.current_keys[form], values=reviewed.values)
        )


def test_a_subject_who_dies_in_hospital_has_no_later_daily_form(act_out):
    casebook = act_out(1, TIMES[0], death_day=1, discharge_day=1, withdrawal_day=None)
    assert casebook.records("day2", "therapy_intensity")
    assert not Record.objects.filter(visit__in=["day3", "day4", "day5"], form="therapy_intensity")
    assert (
        casebook.died_on
        == casebook.evaluate("[discharge_death_date]", "")
        == casebook.evaluate("[death_date]", "")
    )
    assert not casebook.records("discharge", "discharge_gose")


@pytest.mark.parametrize(("discharge_day", "later_motor"), [(5, "5"), (12, "56"), (20, "556")])
def test_neuroworsening_goes_on_until_discharge_and_nobody_obeys_commands_in_the_first_days(
    discharge_day, later_motor
):
    random = Random(1)
    patient = replace(invent_patient(random, TIMES[2]), motor=5)
    course = Course(None, None, False, discharge_day, {"month3": 6, "month6": 7})
    case = invent_case(random, patient, course, TIMES[2], zone=UTC, country="US", dives=False)
    steps = steps_of(random, replace(case, worsening_day=None, swelling=0))
    motor = {step.visit: step.answers["daily_motor"] for step in steps if step.form == "neuroworsening"}
    visits = [f"day{day}" for day in (1, 2, 3, 4, 5, 6, 7, 14)]
    assert motor == dict(zip(visits, "55555" + later_motor, strict=False))


def test_a_subject_who_withdraws_in_hospital_has_no_discharge(act_out):
    casebook = act_out(2, TIMES[1], death_day=None, discharge_day=20, withdrawal_day=8)
    assert casebook.withdrew_on
    assert not casebook.records("discharge", "discharge")


def test_a_recent_subject_has_nothing_saved_in_the_future(act_out):
    act_out(3, TIMES[2], days=3)
    assert TIMES[2] + timedelta(1) < Record.objects.latest("saved_at").saved_at <= TIMES[2] + timedelta(3)


def test_slips_are_confirmed_left_for_later_or_corrected(act_out, monkeypatch):
    monkeypatch.setattr(entry_errors, "MISTYPED", 0.3)
    monkeypatch.setattr(entry_errors, "ODD", 1)
    for seed in range(3):
        act_out(seed, TIMES[2] + timedelta(seed), death_day=None, discharge_day=20, withdrawal_day=None)
    comments = {
        bool(finding["comment"]) for record in Record.objects.all() for finding in record.findings.values()
    }
    assert comments == {True, False}
    corrected = Record.objects.filter(form="vital_signs", revision=2)
    assert corrected
    assert all(record.values["vital_pulse"] != 48 for record in corrected)
