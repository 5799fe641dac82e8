from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from crfs.actions.status import stored_status_differences
from crfs.casebooks.casebook import Casebook
from crfs.scheduling.slots import Status, slots_of
from crfs.status.display import banner_lines
from demo.bad_days import BAD_DAYS
from demo.staff import SITE_ROLES, Staff, Team
from hobit import clock
from hobit.accounts.roles import Role
from hobit.trial.models import Site, Subject

SHOWN = [
    "Died",
    "Alive",
    "Consent withdrawn",
    "Transferred",
    "Lost to follow-up",
    "Vital status unknown",
    "Alive",
]


@pytest.fixture
def staff(user):
    teams = [
        Team(Site.objects.get(number=number), 1, {role: user(role.value + suffix) for role in SITE_ROLES})
        for number, suffix in ((1, ""), (2, "2"))
    ]
    return Staff(teams, {role: user(role.value) for role in (Role.CT_READER, Role.DATA_MANAGER)})


# The demo may be built at any hour. These are around midnight at sites 1 and 2, before the clocks go back.
@pytest.mark.parametrize("hour", [4.1, 4.7, 5.1])
@pytest.mark.parametrize(("bad_day", "shown"), list(zip(BAD_DAYS[:-1], SHOWN, strict=True)), ids=SHOWN)
def test_each_bad_day_leaves_a_subject_at_site_1_with_nothing_in_the_future(
    staff, user, bad_day, shown, hour
):
    screened_at = datetime(2025, 11, 1, tzinfo=UTC) + timedelta(hours=hour)
    with clock.pretend(screened_at + timedelta(bad_day.days_ago)):
        bad_day.act_out(Random(int(hour * 10)), staff, screened_at)
        casebook = Casebook(Subject.objects.get(site__number=1))
        assert shown in [line.text for line in banner_lines(user("coordinator"), casebook)]
        assert any(slot.status in (Status.DUE, Status.OVERDUE) for slot in slots_of(casebook))
        assert casebook.subject.records.latest("saved_at").saved_at <= clock.now()
        assert list(stored_status_differences(casebook)) == []
