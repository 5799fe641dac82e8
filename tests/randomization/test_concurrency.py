"""Real connections, released at the same instant."""

from collections import Counter
from functools import partial
from uuid import uuid4

import pytest

from crfs.actions import Entry
from demo.staff import make_ready
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.actions import create_site
from hobit.trial.models import Subject
from randomization.actions.assignment import randomize
from randomization.actions.screening import screen_patient
from randomization.models import Assignment
from randomization.replay import replay
from tests.helpers import at_once, facts, screen


@pytest.fixture
def twenty_coordinators(committing):
    coordinators = []
    for number in range(101, 121):
        site = create_site(
            number=number, name=f"Site {number}", country="US", time_zone="America/Denver", by=WORKER
        )
        user = create_user(
            username=f"site{number}", name="Coordinator", email=f"{number}@example.invalid", by=WORKER
        )
        grant_role(user=user, role=Role.COORDINATOR, site=site, by=WORKER)
        make_ready(site, [user], User.objects.get(username="project_manager"))
        coordinators.append(user)
    return coordinators


def race(coordinators, wave):
    return at_once(
        [
            partial(
                randomize, subject=screen(by, age=str(16 + (wave * 13 + index * 7) % 50)), revision=1, by=by
            )
            for index, by in enumerate(coordinators)
        ]
    )


def test_twenty_sites_at_once_keep_the_quotas_and_only_one_gets_the_200th_place(twenty_coordinators):
    for wave in range(10):
        results = race(twenty_coordinators[: 19 if wave == 0 else 20], wave)
        assert all(isinstance(result, Assignment) for result in results)
    refusals = [str(result) for result in race(twenty_coordinators, 10) if isinstance(result, Refused)]

    assert refusals == ["Enrollment is closed: the trial has all its 200 subjects."] * 19
    assignments = list(Assignment.objects.order_by("sequence"))
    assert [assignment.sequence for assignment in assignments] == list(range(1, 201))
    assert Counter(assignment.arm for assignment in assignments[:53]) == {
        1: 11,
        **dict.fromkeys(range(2, 9), 6),
    }
    assert Subject.objects.exclude(enrolled_at=None).count() == 200
    assert list(replay()) == []


def test_a_page_sent_ten_times_at_once_gives_one_subject_one_assignment_and_one_mail(
    committing, site, coordinator
):
    adding = partial(screen_patient, site=site, request_key=uuid4(), entry=Entry(facts()), by=coordinator)
    patients = at_once([adding] * 10)
    assignments = at_once(
        [partial(randomize, subject=patient, revision=1, by=coordinator) for patient in patients]
    )
    assert {patient.pk for patient in patients} == {Subject.objects.get().pk}
    assert {assignment.pk for assignment in assignments} == {Assignment.objects.get().pk}
    assert Mail.objects.filter(recipient=coordinator.email).count() == 1
