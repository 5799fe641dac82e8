import csv
import json
from datetime import timedelta
from random import Random
from unittest.mock import patch
from uuid import uuid4

import pytest
from django.test import Client

from demo.history import History
from demo.staff import Staff, Team
from exchange.exports.bundle import write_export
from exchange.models import Format
from exchange.tokens import create_token
from hobit import clock
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER


@pytest.fixture
def followed(site, user):
    """A subject with six months of forms."""
    people = {role: user(role.value) for role in Role}
    team = Team(site, 1, people)
    now = clock.now().replace(second=0, microsecond=0)
    with patch("randomization.actions.assignment.pick", return_value=5):
        history = History(Random(3), Staff([team], people), team, now - timedelta(230), now, survives=True)
    history.act_out()
    return history.subject


@pytest.fixture
def export(tmp_path, database):
    def write(kind, by=WORKER):
        (folder := tmp_path / uuid4().hex).mkdir()
        write_export(Format(kind), folder, by)
        return folder

    return write


def rows_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def token(user):
    def make(name, may_write=True):
        return create_token(name="Tests", days=1, may_write=may_write, request_key=uuid4(), by=user(name))

    return make


class Api:
    def __init__(self, secret):
        self.client = Client(
            HTTP_HOST="localhost", enforce_csrf_checks=True, headers={"Authorization": f"Bearer {secret}"}
        )

    def get(self, path, **query):
        return self.client.get(f"/api/v1/{path}", query)

    def send(self, path, body=None, method="POST", key=None):
        text = body if isinstance(body, str) else json.dumps(body)
        headers = {"Idempotency-Key": uuid4().hex if key is None else key}
        return self.client.generic(method, f"/api/v1/{path}", text, "application/json", headers=headers)


@pytest.fixture
def api(token):
    return lambda name, **options: Api(token(name, **options))
