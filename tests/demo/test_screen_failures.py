from datetime import timedelta
from random import Random

from demo.answers import screening
from demo.history import fail_screening
from demo.staff import Team
from hobit import clock
from hobit.accounts.roles import Role
from randomization.models import ScreenFailure


def test_a_patient_with_no_representative_is_logged_when_their_window_has_closed(
    site, coordinator, monkeypatch
):
    unreached = {"consent": "unavailable", "consented_at": ""}
    monkeypatch.setattr(screening, "ineligible", lambda random, answers, at: answers | unreached)
    now = clock.now().replace(second=0, microsecond=0)
    for screened_at in (now - timedelta(days=30), now - timedelta(hours=1)):
        fail_screening(Random(1), Team(site, 1, {Role.COORDINATOR: coordinator}), screened_at)
    [failure] = ScreenFailure.objects.all()
    assert timedelta(hours=2) < failure.logged_at - failure.subject.screened_at < timedelta(hours=9)
    assert failure.reasons[-1] == "No signed consent before randomization"
