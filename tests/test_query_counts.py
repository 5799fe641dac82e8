"""No page takes more queries in a trial ten times the size."""

from datetime import timedelta
from uuid import uuid4

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from benchmarks.growing import grow_to
from crfs.actions.attestations import verify_record
from crfs.actions.dcrs import raise_dcr
from crfs.models import Attestation, Dcr, Record
from hobit import clock
from hobit.trial.models import Subject
from monitoring.models import Deviation
from reports.dashboard.topics import TOPICS
from tests.helpers import enroll_in_arm, save, screen
from tests.test_routes import WHO_MAY, addresses, no_typesetting, rows_for_every_route  # noqa: F401

# Every route is asked for by the first of these who may. A page of all who may is asked for by each.
ROLES = [
    "data_manager",
    "investigator",
    "statistician",
    "medical_monitor",
    "monitor",
    "project_manager",
    "principal_investigator",
    "administrator",
    "dsmb_liaison",
    "dsmb_member",
    "safety_monitor",
    "assessor",
]
DIFFERS_BY_ROLE = {"home"}


@pytest.fixture
def varied(user, coordinator):
    """Something for each list, of another subject than the one whose own pages are asked for."""
    screen(coordinator, age="70")
    with clock.pretend(clock.now() - timedelta(200)):
        earlier = enroll_in_arm(1, coordinator)
    treated = enroll_in_arm(2, coordinator)
    save(treated, "baseline", "demographics", {}, coordinator, submit=False)
    record = Record.objects.get(subject=earlier)
    verify_record(record=record, keys=["age"], by=user("monitor"))
    place = {"visit": "baseline", "form": "demographics"}
    raise_dcr(subject=treated, text="Why?", request_key=uuid4(), by=user("monitor"), **place)


def sizes():
    return [model.objects.count() for model in (Subject, Record, Dcr, Deviation, Attestation)]


def test_no_page_takes_more_queries_at_ten_times_the_size(addresses, varied, browse):  # noqa: F811
    asked = [
        (role, address)
        for name, address in addresses.items()
        for role in [role for role in ROLES if role in WHO_MAY[name]][
            : None if name in DIFFERS_BY_ROLE else 1
        ]
        if name != "sign_out"
    ]
    assert {address for _, address in asked} == set(addresses.values()) - {addresses["sign_out"]}
    asked += [("data_manager", f"/dashboard/{topic}{end}") for topic in TOPICS for end in ("/", ".csv")]
    clients = {role: browse(role) for role in ROLES}

    def count(role, address):
        connection.queries_log.clear()
        with CaptureQueriesContext(connection) as queries:
            assert clients[role].get(address).status_code < 500, address
        # The first request of a minute also notes that the session is in use.
        return sum(
            '"django_session"' not in query["sql"] and "SAVEPOINT" not in query["sql"] for query in queries
        )

    few = {request: count(*request) for request in asked}
    small = sizes()
    grow_to(10 * Subject.objects.exclude(enrolled_at=None).count())
    assert all(0 < 9 * before <= after for before, after in zip(small, sizes(), strict=True))
    many = {request: count(*request) for request in asked}
    assert {request: (few[request], many[request]) for request in asked if many[request] > few[request]} == {}
