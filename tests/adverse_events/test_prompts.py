from datetime import UTC, datetime, timedelta

import pytest

from adverse_events.actions.prompts import explain_prompt
from adverse_events.models import Clock, Prompt
from adverse_events.selectors.cases import open_prompts
from crfs.definitions.folder import read_folder
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.trial.study.files import InvalidStudy
from monitoring.actions.checks import check_subject
from monitoring.selectors.blockers import blockers
from tests.adverse_events.cast import told
from tests.helpers import enroll, save_anyway

START = datetime(2025, 6, 2, 14, tzinfo=UTC)


@pytest.fixture
def subject(coordinator):
    with clock.pretend(START):
        return enroll(coordinator).subject


@pytest.fixture
def enter(subject, coordinator):
    def entered(visit, form, typed):
        save_anyway(subject, visit, form, typed, coordinator)
        for _ in range(2):
            check_subject(subject=subject, by=WORKER)
        return sorted(open_prompts().values_list("key", flat=True))

    return entered


def hour(icp, pressure):
    return {
        "icp_monitored": "1",
        "icp_drain": "closed",
        "hours.t202506021500.icp": icp,
        "hours.t202506021500.map": pressure,
    }


@pytest.mark.parametrize(
    ("icp", "pressure", "events"),
    [
        ("20", "70", []),
        ("19", "69", ["hypotension"]),
        ("21", "70", ["low_cpp"]),
        ("30", "60", ["hypotension", "low_cpp"]),
    ],
)
def test_a_reading_past_a_threshold_prompts_the_site_once(icp, pressure, events, enter):
    assert enter("day1", "hourly", hour(icp, pressure)) == [f"{event} 2025-06-02" for event in events]
    assert told("may have an adverse event") == ["coordinator", "investigator"] * bool(events)


@pytest.mark.parametrize(
    ("pao2", "peep", "prompts"), [("91", "10", False), ("90", "10", True), ("200", "11", True)]
)
def test_oxygen_or_peep_past_the_threshold_prompts(pao2, peep, prompts, enter):
    gas = {
        "at": (START + timedelta(hours=3)).isoformat(),
        "pao2": pao2,
        "fio2": "60",
        "fio2_needed": "50",
        "peep": peep,
    }
    typed = {"film_done": "0", "lung_checks.a": "1"} | {
        f"lung_checks.a.lung_{name}": value for name, value in gas.items()
    }
    assert enter("day1", "lungs", typed) == ["pulmonary 2025-06-02"] * prompts


def test_only_an_event_of_that_kind_and_day_clears_it_and_withdrawal_brings_it_back(enter, cast):
    enter("day1", "hourly", hour("10", "60"))
    cast.report(ae_special_interest="hypotension")
    assert open_prompts().exists()
    cast.report(ae_special_interest="seizure", ae_onset_at=START.isoformat())
    assert open_prompts().exists()
    cast.amend(ae_special_interest="hypotension")
    assert not open_prompts().exists()
    cast.take("withdraw")
    assert open_prompts().count() == Prompt.objects.count() == 1


def test_the_site_can_explain_a_reading_and_correcting_it_clears_the_prompt(enter, user):
    enter("day1", "hourly", hour("30", "60"))
    prompt = Prompt.objects.get(key__startswith="hypotension")
    with pytest.raises(NotAllowed):
        explain_prompt(prompt=prompt, reason="Artifact", by=user("monitor"))
    explain_prompt(prompt=prompt, reason="Artifact", by=user("coordinator"))
    assert enter("day1", "hourly", hour("10", "60")) == []


def test_a_death_starts_a_clock_that_only_a_report_stops(enter, cast, coordinator, browse):
    dead = {
        "day30_checked_on": "2025-07-02",
        "day30_source": "chart",
        "day30_status": "dead",
        "day30_death_date": "2025-06-30",
    }
    assert enter("day30", "vital_status", dead) == ["death"]
    assert all(
        "data-seconds-left" in browse(role).get("/").text for role in ("coordinator", "medical_monitor")
    )
    assert [
        blocker.count for blocker in blockers(cast.user("data_manager")) if "unreported" in blocker.label
    ] == [1]
    with pytest.raises(Refused, match="always a serious"):
        explain_prompt(prompt=Prompt.objects.get(), reason="Expected", by=coordinator)
    cast.report(ae_seriousness=["death"])
    assert not open_prompts().exists() and not Clock.objects.filter(kind="report", stopped_at=None).exists()


@pytest.mark.parametrize(
    ("old", "new", "mistake"),
    [
        ('"[map] < 70"', '"[mapp] < 70"', r"thresholds\[1\].when: there is no field named 'mapp'"),
        ('"[map] < 70"', '"[map] <"', r"thresholds\[1\].when"),
        ('event = "low_cpp"', 'event = "low"', r"thresholds\[4\].event"),
        ('["age", "sex", "gcs"]', '["age", "session_pressure"]', "must be a screening field"),
        ("America/Chicago", "Chicago", "clocks.sponsor_zone"),
        ('"US"', '"USofA"', "clocks.sponsor_country"),
    ],
)
def test_a_mistake_in_the_safety_rules_is_named(old, new, mistake, study_folder):
    file = study_folder / "safety.toml"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InvalidStudy, match=mistake):
        read_folder(study_folder)
