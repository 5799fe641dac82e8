"""An onset or a resolution is stored as exactly as it is known, and no more."""

from datetime import date, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adverse_events.models import Case
from adverse_events.selectors.cases import open_prompts
from crfs.casebooks.casebook import Casebook
from crfs.entry.review import review
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.trial.models import Subject
from monitoring.actions.checks import check_subject
from reports.safety_report import render_safety_report
from reports.selectors.events import event_rows
from tests.adverse_events.test_prompts import hour
from tests.adverse_events.visits import SERIOUS, event_page, send
from tests.helpers import pdf_pages, save_anyway


@pytest.fixture
def subject(june_subject):
    return june_subject


def reviewed(casebook, **answers):
    return review(casebook, "logs", casebook.catalog.current("adverse_event"), SERIOUS | answers)


@pytest.mark.parametrize(
    ("typed", "stored", "shown", "briefed", "day"),
    [
        ({":time": "9:30"}, "2025-06-04T14:30:00+00:00", "4 Jun 2025, 09:30 CDT", "2 days", 2),
        ({}, "2025-06-04", "4 Jun 2025", "2 days (the time is not known)", 2),
        ({"": "2 Jun 2025"}, "2025-06-02", "2 Jun 2025", "The same day (the time is not known)", 0),
        ({"": "June 2025"}, "2025-06", "Jun 2025", "Between 0 and 28 days (the day is not known)", None),
        ({"": "2025"}, "2025", "2025", "Between 0 and 212 days (the day is not known)", None),
        ({"": "", ":missing": "unknown"}, {"missing": "unknown"}, "Unknown", "Unknown", None),
    ],
)
def test_an_onset_is_stored_shown_and_counted_as_known(typed, stored, shown, briefed, day, cast, browse):
    site = browse("coordinator")
    onset = {f"ae_onset_at{suffix}": text for suffix, text in typed.items()}
    assert send(site, event_page(cast.subject), SERIOUS | onset).status_code == 302
    assert send(site, event_page(cast.subject, 1), {}).status_code == 302
    cast.record = Case.objects.get().record
    assert (cast.record.values["ae_onset_at"], cast.record.revision) == (stored, 1)
    [step] = site.get(event_page(cast.subject, 1) + "history/?field=ae_onset_at").context["steps"]
    assert step.changes[0].new == shown
    assert cast.take("forward").briefing["subject"][-1][1] == briefed
    assert [row.day for row in event_rows(Subject.objects.all(), clock.now())] == [day]


def test_the_safety_report_gives_dates_as_known(cast, user):
    fatal = {"ae_seriousness": ["death"], "ae_death_date": "2025-06-19"}
    case = cast.report(**SERIOUS | fatal | {"ae_onset_at": "2025-06"})
    text = " ".join(pdf_pages(render_safety_report(case, user("medical_monitor"))))
    assert "Sepsis Jun 2025" in text
    assert "Date of death" in text
    assert "19 Jun 2025" in text


@pytest.mark.parametrize(
    ("onset", "is_queried"),
    [
        ("2025-06-02T09:00", False),
        ("2025-06-02T08:58", True),
        ("2025-06-02", False),
        ("2025-06-01", True),
        ("2025-06", False),
        ("2025-05", True),
        ("2025", False),
        ("2024", True),
    ],
)
def test_an_onset_is_queried_only_if_it_is_surely_before_randomization(onset, is_queried, subject):
    found = reviewed(Casebook(subject), ae_onset_at=onset).findings
    assert [finding.check for finding in found] == ["onset_in_study"] * is_queried


@pytest.mark.parametrize(
    ("answers", "key", "message"),
    [
        ({"ae_onset_at": "2025-06", "ae_onset_at:time": "10:00"}, "ae_onset_at", "needs a whole date"),
        ({"ae_onset_at": "", "ae_onset_at:time": "10:00"}, "ae_onset_at", "Add the date"),
        ({"ae_onset_at": "2025-13"}, "ae_onset_at", "as much as is known"),
        ({"ae_onset_at": "2199"}, "ae_onset_at", "in the future"),
        ({"ae_onset_at": "2025-07"}, "ae_aware_at", "before the onset"),
        ({"ae_aware_at": "2025-06-20"}, "ae_aware_at", "Add the time"),
        ({"ae_grade": "5", "ae_death_date": "2025-06-01"}, "ae_death_date", "randomized"),
        ({"ae_grade": "5", "ae_death_date": "2025-06-03"}, "ae_death_date", "before the event's onset"),
    ],
)
def test_an_impossible_date_is_refused_with_its_cause(answers, key, message, subject):
    errors = reviewed(Casebook(subject), **answers).errors
    assert list(errors) == [key]
    assert message in errors[key]


DATES_AS_KNOWN = st.builds(
    lambda days, length: (date(2024, 11, 1) + timedelta(days)).isoformat()[:length],
    st.integers(0, 120),
    st.sampled_from([4, 7, 10]),
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(onset=DATES_AS_KNOWN, resolution=DATES_AS_KNOWN)
def test_a_resolution_is_refused_exactly_when_it_is_surely_before_the_onset(onset, resolution, subject):
    found = reviewed(Casebook(subject), ae_onset_at=onset, ae_outcome="resolved", ae_resolved_on=resolution)
    shared = min(len(onset), len(resolution))
    assert ("ae_resolved_on" in found.errors) == (resolution[:shared] < onset[:shared])


@pytest.mark.parametrize(
    ("onset", "resolution", "matches"),
    [
        ("2025-06-03", "", True),
        ("2025-06-04", "", False),
        ("2025-06", "2025-06", True),
        ("2025-07", "", False),
        ("2025", "2025-05", False),
    ],
)
def test_an_event_matches_a_reading_on_any_day_that_it_could_cover(onset, resolution, matches, cast, user):
    save_anyway(cast.subject, "day1", "hourly", hour("10", "60"), user("coordinator"))
    check_subject(subject=cast.subject, by=WORKER)
    dates = {"ae_onset_at": onset, "ae_outcome": "resolved", "ae_resolved_on": resolution}
    cast.report(ae_special_interest="hypotension", **dates)
    assert open_prompts().exists() != matches
