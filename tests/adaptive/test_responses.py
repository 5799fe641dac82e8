from datetime import UTC, date, datetime, timedelta

import pytest

from adaptive.responses import subject_rows
from crfs.casebooks.catalog import installed_forms
from crfs.models import Lock
from demo.answers.follow_up import interview
from hobit import clock
from tests.helpers import enroll, facts, save

START = datetime(2025, 1, 10, 18, tzinfo=UTC)


def on_day(day):
    return clock.pretend(START + timedelta(day))


def date_of(day):
    return date(2025, 1, 10) + timedelta(day)


def responses(day):
    with on_day(day):
        return ",".join(subject_rows()[-1][2])


class Chart:
    def __init__(self, user, **changes):
        self.site = user("coordinator")
        self.assessor = user("assessor")
        with on_day(0):
            self.subject = enroll(self.site, **changes).subject

    def risk(self, motor, pupils):
        typed = {"risk_assessed_at:missing": "unknown", "risk_conditions": ["none"], "risk_motor": motor}
        save(
            self.subject,
            "baseline",
            "baseline_risk",
            typed | {"risk_pupils": pupils},
            self.site,
            reason="More",
        )

    def only(self, form, **known):
        """Submits a baseline form with its other answers unknown."""
        definition = installed_forms().current(form)
        asked = [field for field in definition.fields if not field.show_if and field.name not in known]
        unknown = {f"{field.name}:missing": "unknown" for field in asked if definition.reasons_for(field)}
        save(self.subject, "baseline", form, unknown | known, self.site)

    def alive(self, day, **options):
        typed = {"day30_checked_on": str(date_of(day)), "day30_source": "chart", "day30_status": "alive"}
        save(self.subject, "day30", "vital_status", typed | {"day30_residence": "ward"}, self.site, **options)

    def gose(self, visit, day, category):
        save(self.subject, visit, "gose", interview(category, date_of(day)), self.assessor)

    def died(self, day, **options):
        typed = {
            "end_reason": "died",
            "death_date": str(date_of(day)),
            "death_cause": "other",
            "care_withdrawn": "0",
        }
        save(self.subject, "end", "end_of_study", typed, self.site, **options)


@pytest.fixture
def chart(user):
    return Chart(user)


def test_a_subject_with_only_drafts_has_no_response(chart):
    chart.alive(30, submit=False)
    chart.died(40, submit=False)
    assert responses(300) == ",,,"


def test_day_1_uses_the_fullest_impact_model_whose_inputs_are_present(chart):
    chart.risk("4", "2")
    assert responses(0) == "1,,,"
    chart.only("ct", ct_sent="1", ct_sah="1", ct_epidural="0")
    assert responses(0) == "1,,,"
    chart.only("injury", prehospital_hypoxia="definite", prehospital_hypotension="suspected")
    assert responses(0) == "0,,,"
    chart.risk("4", "?untestable")
    assert responses(0) == ",,,"


@pytest.mark.parametrize(("motor", "lowest_favourable"), [("3", 3), ("4", 5)])
def test_a_favourable_gose_depends_on_the_gcs(motor, lowest_favourable, user):
    chart = Chart(user, gcs_motor=motor)
    chart.gose("month3", 91, lowest_favourable - 1)
    chart.gose("month6", 182, lowest_favourable)
    assert responses(200) == ",1,0,1"


def test_the_gcs_is_the_one_frozen_at_randomization(chart):
    with on_day(0):
        corrected = facts(gcs_motor="1")
    save(chart.subject, "screening", "eligibility", corrected, chart.site, reason="Chart")
    chart.gose("month6", 182, 4)
    assert responses(200).endswith(",0")


def test_under_the_impact_rule_the_cut_follows_the_core_risk(chart, amend_study):
    amend_study({'rule = "gcs"': 'rule = "impact"'})
    chart.gose("month3", 91, 6)
    assert responses(100) == ",1,,"
    chart.risk("4", "2")
    assert responses(100) == "1,1,1,"
    chart.risk("5", "2")
    assert responses(100) == "1,1,0,"


@pytest.mark.parametrize(
    ("day", "expected"),
    [(29, ",,,"), (30, ",D,,"), (90, ",D,,"), (91, ",D,D,"), (181, ",D,D,"), (182, ",D,D,D")],
)
def test_a_death_counts_at_each_visit_as_its_date_arrives_and_not_sooner(chart, day, expected):
    chart.died(3)
    assert responses(day) == expected


@pytest.mark.parametrize(
    ("died", "expected"), [(30, ",D,D,D"), (31, ",1,D,D"), (105, ",1,D,D"), (106, ",1,,D"), (204, ",1,,")]
)
def test_a_death_replaces_only_the_visits_that_it_prevented(chart, died, expected):
    chart.died(died)
    assert responses(300) == expected


def test_after_the_final_lock_a_death_does_not_wait_for_its_visit(chart, user):
    chart.gose("month3", 90, 6)
    chart.died(103)
    assert responses(110) == ",1,1,"
    Lock.objects.create(is_final=True, locked_at=START, locked_by=user("data_manager"))
    assert responses(110) == ",1,1,D"


def test_an_interview_before_the_death_stands(chart):
    chart.gose("month3", 80, 6)
    chart.died(85)
    assert responses(300) == ",1,1,D"


def test_a_death_found_by_the_assessor_counts(chart):
    found = {"gose_date": str(date_of(80)), "gose_respondent": "proxy", "gose_alive": "0"}
    save(chart.subject, "month3", "gose", found | {"gose_death_date": str(date_of(60))}, chart.assessor)
    assert (responses(85), responses(182)) == (",1,,", ",1,D,D")


def test_forms_that_contradict_each_other_never_give_a_response_after_a_death(chart):
    chart.alive(30)
    chart.gose("month6", 182, 8)
    chart.died(10)
    assert responses(300) == ",D,D,D"


def test_a_subject_who_could_not_be_reached_stays_pending(chart):
    chart.alive(30)
    chart.gose("month6", 182, None)
    assert responses(300) == ",1,,"
