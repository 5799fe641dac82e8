"""The demo's early ends of treatment follow the study's own rules."""

from datetime import UTC, datetime, timedelta
from random import Random
from unittest.mock import patch

import pytest

from crfs.casebooks.casebook import Casebook
from demo.answers import bedside
from demo.history import History
from demo.staff import SITE_ROLES, Staff, Team
from treatment.course import course_of

START = datetime(2025, 6, 2, 17, tzinfo=UTC)


@pytest.mark.long
@pytest.mark.parametrize(("sick_days", "reasons"), [([1], {"lungs"}), ([], {"team", "family"})])
def test_no_session_follows_an_early_stop(sick_days, reasons, user, site, monkeypatch):
    invent_a_stop = bedside.Bedside._invent_a_stop

    def with_sick_days(self):
        self.sick_days = list(sick_days)
        invent_a_stop(self)

    monkeypatch.setattr(bedside.Bedside, "_invent_a_stop", with_sick_days)
    monkeypatch.setattr(bedside, "RELAPSE_SHARE", 1)
    monkeypatch.setattr(bedside, "STOPPED_SHARE", 1)
    team = Team(site, 1, {role: user(role.value) for role in SITE_ROLES})
    with patch("randomization.actions.assignment.pick", return_value=8):
        history = History(Random(1), Staff([team], {}), team, START, START + timedelta(8), survives=True)

    history._treatment()

    course = course_of(Casebook(history.subject))
    assert course.casebook.evaluate("[treatment_end_reason]", "") in reasons
    assert course.given and all(began < course.ending.at for began, _ in course.given)
    assert course.ending.at < START + timedelta(days=4)
    assert any(hold.ends_treatment for hold in course.holds_at(START + timedelta(8))) == bool(sick_days)
