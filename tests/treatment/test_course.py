from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from crfs.casebooks.casebook import Casebook
from crfs.definitions.folder import read_folder
from crfs.entry.review import review
from demo.answers.treatment import session, skipped_session
from hobit import clock
from hobit.trial.study import current_study
from hobit.trial.study.files import InvalidStudy
from tests.helpers import enroll_in_arm, inputs_of, save
from treatment.course import course_of
from treatment.exposure import exposure_of
from treatment.plan import next_session, plan_of

# 09:00 at the site. The subject was admitted at 07:00, so treatment must start by 13:00.
START = datetime(2025, 6, 2, 14, tzinfo=UTC)


def hour(hours):
    return START + timedelta(hours=hours)


class Bedside:
    def __init__(self, arm, by):
        self.by = by
        self.arm = current_study().arm(arm)
        with clock.pretend(START):
            self.subject = enroll_in_arm(arm, by)

    def typed(self, number, hours, **changes):
        return session(self.arm, number, hour(hours)) | changes

    def give(self, number, hours, **changes):
        self.save("treatment", "session", self.typed(number, hours, **changes), instance=uuid4())

    def save(self, visit, form, typed, **options):
        return save(self.subject, visit, form, typed, self.by, **{"submit": False} | options)

    def lungs(self, **by_hour):
        rows = {}
        for name, needed in by_hour.items():
            row = f"lung_checks.{name}"
            rows |= {
                row: "1",
                f"{row}.lung_at": hour(int(name[1:])).isoformat(),
                f"{row}.lung_fio2_needed": needed,
            }
        self.save("day1", "lungs", rows)

    def warnings(self, number, hours, **changes):
        casebook = Casebook(self.subject)
        reviewed = review(
            casebook, "treatment", casebook.catalog.current("session"), self.typed(number, hours, **changes)
        )
        assert reviewed.errors == {}
        return [finding.check for finding in reviewed.findings]

    def course(self, hours):
        return course_of(Casebook(self.subject, now=hour(hours)))


@pytest.fixture
def bedside(coordinator):
    """2.0 ATA, without normobaric hyperoxia."""
    return Bedside(3, coordinator)


@pytest.mark.parametrize("arm", range(2, 9))
def test_a_session_as_assigned_gives_no_warning_and_half_the_days_dose(arm, coordinator):
    bedside = Bedside(arm, coordinator)
    assert bedside.warnings(1, 1) == []
    bedside.give(1, 1)
    assert exposure_of(bedside.course(8)).total == pytest.approx(bedside.arm.dose * 50, abs=0.5)


def test_the_next_session_follows_the_clock(bedside):
    def next_at(hours):
        found = next_session(bedside.course(hours))
        return found and (found.number, found.status)

    assert [next_at(hours) for hours in (0, 4, 4.1)] == [(1, "Due now"), (1, "Due now"), (1, "Late")]
    bedside.give(1, 1)
    assert [next_at(hours) for hours in (3, 11, 15, 15.1, 122)] == [
        (2, "Planned"),
        (2, "Due now"),
        (2, "Due now"),
        (3, "Planned"),
        None,
    ]
    assert [row.status for row in plan_of(bedside.course(16))[:3]] == ["Given", "Not recorded", "Planned"]


def test_control_has_no_plan_and_a_session_given_to_it_is_recorded_with_a_warning(coordinator):
    control = Bedside(1, coordinator)
    assert (plan_of(control.course(0)), next_session(control.course(0))) == ([], None)
    control.arm = current_study().arm(2)
    assert control.warnings(1, 1) == ["wrong_treatment"]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"session_icp_unstable": "1"}, "icp_is_stable"),
        ({"session_icp": "20", "session_map": "79"}, "cpp_is_enough"),
        ({"session_icp": "20", "session_map": "80", "session_systolic": "100"}, ""),
        ({"session_systolic": "99"}, "systolic_is_enough"),
        ({"session_myringotomy": "no"}, "myringotomy"),
        ({"session_myringotomy": "exempt"}, ""),
        ({"checklist_cuff": "no"}, "cuff"),
        ({"session_fio2_needed": "55"}, "hold_lung_fio2_needed"),
        ({"session_peep": "12"}, "hold_lung_peep"),
        ({"session_pressure": "2.5"}, "wrong_dose"),
        ({"session_dive_minutes": "53"}, "wrong_dose"),
        ({"session_ramp_minutes": "20"}, "wrong_dose"),
        ({"session_icp": "25", "session_icp_unstable": ""}, "icp_agrees"),
        ({"session_dive_minutes": "54"}, ""),
        ({"session_parts": ["dive", "nbh"]}, "wrong_treatment"),
    ],
)
def test_a_broken_rule_is_a_warning_at_entry(bedside, changes, warning):
    assert bedside.warnings(1, 1, **changes) == warning.split()


def test_timing_is_warned_of_and_the_ends_of_a_window_are_inside_it(bedside):
    assert [bedside.warnings(1, hours) for hours in (4, 4.1)] == [[], ["late_first"]]
    bedside.give(1, 1)
    found = [bedside.warnings(2, hours) for hours in (8.9, 10.9, 11, 15, 15.1)]
    assert found == [["too_soon"], ["out_of_window"], [], [], ["out_of_window"]]
    assert bedside.warnings(1, 13)[0] == "recorded_twice"
    assert bedside.warnings(11, 121) == ["too_many", "ended"]


def test_a_lung_hold_holds_the_sessions_until_it_lifts_and_the_second_ends_treatment(bedside):
    bedside.give(1, 1)
    bedside.lungs(h06="60")
    assert bedside.warnings(2, 13, session_fio2_needed="45") == ["hold_lung_fio2_needed"]
    assert bedside.warnings(2, 13, session_fio2_needed="40") == []
    bedside.lungs(h06="60", h10="40", h20="55")
    assert (bedside.warnings(2, 13), bedside.warnings(3, 25)) == ([], ["ended"])
    assert next_session(bedside.course(21)) is None


def test_a_hold_outlasts_the_session_that_it_stopped_whether_skipped_or_left_as_a_draft(coordinator):
    skipped = Bedside(3, coordinator)
    drafted = Bedside(3, coordinator)
    skipped.save("treatment", "session", skipped_session(1, "lungs", hour(1)), instance=uuid4(), submit=True)
    with clock.pretend(hour(1)):
        drafted.give(1, 1, session_started_at="", session_ended_at="", session_fio2_needed="60")
    for bedside in (skipped, drafted):
        assert bedside.warnings(2, 3, session_fio2_needed="45") == ["hold_lung_fio2_needed"]


def test_a_poor_gas_on_much_oxygen_is_a_hold_even_if_the_need_is_not_stated(bedside):
    gas = {
        "lung_at": hour(1).isoformat(),
        "lung_pao2": "55",
        "lung_fio2": "80",
        "lung_fio2_needed:missing": "not_done",
    }
    bedside.save(
        "day1",
        "lungs",
        {"lung_checks.a": "1"} | {f"lung_checks.a.{name}": text for name, text in gas.items()},
    )
    assert len(bedside.course(2).holds_at(hour(2))) == 1


def test_an_intended_start_is_checked_before_it_comes(bedside):
    bedside.give(1, 1)
    with clock.pretend(hour(9)):
        assert bedside.warnings(2, 9.5, session_ended_at="") == ["out_of_window"]


def test_gaps_in_the_records_do_not_distort_the_plan_or_the_exposure(bedside):
    bedside.give(2, 13, session_ended_at="")
    bedside.give(3, 25, session_started_at="", session_ended_at="")
    bedside.save("day1", "hourly", {f"hours.{hour(20):t%Y%m%d%H%M}.fio2": "100"})
    course = bedside.course(36)
    assert [row.status for row in plan_of(course)[:4]] == [
        "Not recorded",
        "Underway",
        "Unfinished",
        "Due now",
    ]
    assert (next_session(course).number, exposure_of(course).between_sessions) == (4, 60)


def test_treatment_ends_when_the_subject_follows_commands(bedside):
    bedside.give(1, 1)
    ending = {"treatment_end_reason": "commands", "treatment_ended_at": hour(20).isoformat()}
    bedside.save("treatment", "treatment_end", ending)
    assert not bedside.course(30).has_ended
    bedside.save("treatment", "treatment_end", ending, submit=True)
    assert (bedside.warnings(2, 13), bedside.warnings(3, 25)) == ([], ["ended"])
    assert bedside.course(30).ending.why == "the subject follows commands"
    assert [row.status for row in plan_of(bedside.course(30))[:3]] == ["Given", "Not recorded", "Not needed"]


def test_a_session_that_broke_a_rule_is_submitted_with_a_comment(bedside, browse):
    client = browse("coordinator")
    address = f"/subjects/{bedside.subject}/forms/treatment/session/new/"
    opened = inputs_of(client.get(f"{address}?session_number=1"))
    assert opened["session_number"] == ["1"]
    warned = client.post(address, opened | bedside.typed(1, 5) | {":do": "submit"})
    assert "had to start by 2 Jun 2025, 13:00 CDT" in warned.text
    [comment] = [name for name in inputs_of(warned) if name.startswith("confirm:")]
    assert (
        client.post(address, inputs_of(warned) | {comment: "In surgery", ":do": "submit"}).status_code == 302
    )
    assert plan_of(bedside.course(8))[0].status == "Out of window"


def test_hourly_oxygen_counts_outside_sessions_only(bedside):
    bedside.give(1, 1.5)
    hours = {f"hours.{hour(offset):t%Y%m%d%H%M}.fio2": "100" if offset < 4 else "50" for offset in range(6)}
    bedside.save("day1", "hourly", hours)
    exposure = exposure_of(bedside.course(10))
    # The dive runs from 90 to 183 minutes. The reading at 180 is the dive's, and says nothing of the ward.
    assert (round(exposure.in_sessions, 1), exposure.between_sessions) == (207.6, pytest.approx(90))
    assert exposure.hours_of_fio2 == pytest.approx(3.5)


def test_the_plot_joins_hourly_and_chamber_readings_and_shows_sessions_and_burden(bedside, browse):
    bedside.give(1, 1, **{"chamber.p001.chamber_icp": "30"})
    bedside.save("day1", "hourly", {f"hours.{hour(offset):t%Y%m%d%H%M}.icp": "20" for offset in (0, 1, 3, 9)})
    page = browse("monitor").get(f"/subjects/{bedside.subject}/treatment/")
    icp = page.context["strips"][0]
    assert (icp.burden.hours_covered, icp.burden.hours_past, icp.burden.area) == (3, 2, 10)
    assert (len(icp.chart.bands), icp.chart.lines[0].path.count("M")) == (1, 2)
    assert "<strong>10.0 mmHg·h</strong> above 20" in page.text


def test_the_home_page_shows_the_next_session_and_any_hold(bedside, browse):
    bedside.give(1, 1)
    bedside.lungs(h06="60")
    with clock.pretend(hour(12)):
        page = browse("coordinator").get("/").text
    assert "session 2 of 10" in page and "2 Jun 2025, 20:00 CDT to 3 Jun, 00:00 CDT" in page
    assert "<strong>Hold</strong>" in page


def test_a_study_whose_session_form_would_leak_or_lacks_a_field_is_refused(study_folder):
    file = study_folder / "forms" / "session.toml"
    file.write_text(
        file.read_text().replace("reveals_arm = true\n", "").replace("session_otu", "session_units")
    )
    with pytest.raises(InvalidStudy, match=r"(?s)session.toml: reveals_arm.*field named 'session_otu'"):
        read_folder(study_folder)
