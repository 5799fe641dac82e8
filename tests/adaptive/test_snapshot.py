"""With real commits and the isolation level of a real trial."""

from functools import partial
from uuid import uuid4

import pytest
from django.db import transaction
from django.db.transaction import TransactionManagementError

from adaptive import responses
from adaptive.actions.interims import start_due_interim, start_interim
from adaptive.actions.simulations import start_forecast
from adaptive.models import Interim
from exchange.tokens import create_token
from hobit.audit.actions import WORKER
from hobit.database.snapshot import snapshot
from randomization.models import Assignment
from tests.helpers import at_once, enroll, enroll_many


def test_a_snapshot_fails_inside_an_ordinary_transaction_and_works_inside_another(committing, coordinator):
    with transaction.atomic(), pytest.raises(TransactionManagementError, match="ordinary"), snapshot():
        pass
    with snapshot():
        assert Assignment.objects.count() == 0
        at_once([partial(enroll, coordinator)])
        with snapshot():
            assert Assignment.objects.count() == 0
    assert Assignment.objects.count() == 1


@pytest.mark.parametrize("way", ["schedule", "page", "api", "forecast"])
def test_a_cut_leaves_out_what_commits_while_it_is_read(
    way, committing, short_burn_in, coordinator, statistician, browse, monkeypatch
):
    enroll_many(coordinator, 2)
    token = create_token(name="Test", days=1, may_write=True, request_key=uuid4(), by=statistician)
    client = browse("statistician")
    is_locked = responses.is_finally_locked

    def enrol_meanwhile():
        at_once([partial(enroll, coordinator)])
        return is_locked()

    monkeypatch.setattr(responses, "is_finally_locked", enrol_meanwhile)
    if way == "forecast":
        forecast = start_forecast(request_key=uuid4(), by=statistician)
        in_cut = len(forecast.plans[0]["start"]["arms"])
    else:
        starts = {
            "schedule": partial(start_due_interim, by=WORKER),
            "page": partial(client.post, "/interims/start/"),
            "api": partial(client.post, "/api/v1/interims/", headers={"Authorization": f"Bearer {token}"}),
        }
        starts[way]()
        in_cut = Interim.objects.get().enrolled
    assert (in_cut, Assignment.objects.count()) == (2, 3)


def test_many_who_start_an_interim_at_once_all_get_the_same_one(
    committing, short_burn_in, coordinator, statistician
):
    enroll_many(coordinator, 2)
    started = at_once([partial(start_interim, by=statistician)] * 4)
    assert [interim.number for interim in started] == [1] * 4
