"""Every database test starts from the same trial: three sites ready to randomize, and a user for each role."""

import fcntl
import gc
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest
from django.conf import settings as django_settings
from django.db import connection
from django.test import Client
from hypothesis import settings as hypothesis_settings

from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.models import User
from hobit.accounts.roles import RIGHTS, Role, Scope
from hobit.audit.actions import shell_user
from hobit.embedded import services
from hobit.trial import selectors
from hobit.trial.actions import create_site, create_trial
from hobit.trial.models import Site
from hobit.trial.study import current_study
from operations.installation import bring_up_to_date
from tests import shared_rows
from tests.chromium import chromium  # noqa: F401
from tests.helpers import HOBIT, PASSWORD, behind_the_triggers, enroll, make_ready_for_good

hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")

SITES = {1: ("US", "America/Chicago"), 2: ("US", "America/New_York"), 3: ("CA", "America/St_Johns")}


@pytest.fixture(scope="session")
def django_db_setup(django_db_blocker):
    with services.running(django_settings.HOBIT_HOME), django_db_blocker.unblock():
        with connection.cursor() as cursor:
            # This database is thrown away, so nothing need wait for the disk.
            cursor.execute("ALTER SYSTEM SET fsync = off")
            cursor.execute("ALTER SYSTEM SET full_page_writes = off")
            cursor.execute("SELECT pg_reload_conf()")
        bring_up_to_date(django_settings.HOBIT_STUDY)
        by = shell_user()
        create_trial(is_synthetic=True, by=by)
        sites = [
            create_site(number=number, name=f"Site {number}", country=country, time_zone=zone, by=by)
            for number, (country, zone) in SITES.items()
        ]
        for role in Role:
            places = sites if RIGHTS[role].scope is Scope.OWN_SITES else [None]
            for site in places:
                name = role.value + (f"{site.number}" if site and site.number > 1 else "")
                user = create_user(
                    username=name, name=name, email=f"{name}@example.invalid", password=PASSWORD, by=by
                )
                grant_role(user=user, role=role, site=site, by=by)
        # Tests count mail from none.
        with patch("regulatory.actions.activation.queue_mail"):
            for site in sites:
                make_ready_for_good(site)
        with connection.cursor() as cursor:
            # A test runs inside one transaction, which must be a snapshot for `snapshot()` to work in it.
            # The copy that `committing` makes does not inherit this, and so behaves as a real trial's.
            name = connection.settings_dict["NAME"]
            cursor.execute(f"ALTER DATABASE {name} SET default_transaction_isolation = 'repeatable read'")
        connection.close()
        django_db_blocker.block()
        yield
        django_db_blocker.restore()
        connection.close()


@contextmanager
def _on_server():
    connection.close()
    with connection._nodb_cursor() as cursor:
        yield cursor


@pytest.fixture
def committing(django_db_setup, django_db_blocker):
    """A copy of the database where commits are real. Gives the environment that reaches it from outside."""
    original = connection.settings_dict["NAME"]
    with django_db_blocker.unblock():
        with _on_server() as cursor:
            cursor.execute(f"CREATE DATABASE committing TEMPLATE {original}")
        connection.settings_dict["NAME"] = "committing"
        try:
            yield os.environ | {
                "DATABASE_URL": f"postgresql://hobit@/committing?host={connection.settings_dict['HOST']}",
                "REDIS_URL": django_settings.CELERY_BROKER_URL,
                "DJANGO_SETTINGS_MODULE": "hobit.settings",
            }
        finally:
            with _on_server() as cursor:
                cursor.execute("DROP DATABASE committing WITH (FORCE)")
            connection.settings_dict["NAME"] = original
            # These checkpoints describe the copy, and would accuse the next one.
            shutil.rmtree(django_settings.HOBIT_HOME / "audit", ignore_errors=True)
            # The real program leaves its copy of the study.
            shutil.rmtree(django_settings.HOBIT_HOME / "study", ignore_errors=True)


@pytest.fixture(autouse=True)
def study_stays_put(monkeypatch):
    """Tests share a data folder and set HOBIT_STUDY at will, so commands in this process make no copy of it."""
    monkeypatch.setattr("hobit.startup.commands._opening_steps", [])


@pytest.fixture
def database(request, django_db_setup, django_db_blocker):
    shared_rows.build_for(request.node, django_db_blocker)
    request.getfixturevalue("committing" if "committing" in request.fixturenames else "db")


@pytest.fixture
def real_trial(database):
    behind_the_triggers("UPDATE trial_trial SET is_synthetic = false")
    selectors._trial.cache_clear()
    yield
    selectors._trial.cache_clear()


def _turn(item):
    """The two long chains start early. PyMC's waits a little, to find what the demo's build has compiled."""
    group = item.get_closest_marker("xdist_group")
    if group:
        return {"browser": 0, "pymc": 2}[group.args[0]]
    return 1 if item.path.parent.name in ("tests", "adverse_events", "crfs") else 3


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Workers take turns. In a fresh checkout they would otherwise both compile every module, in step."""
    with Path(__file__).open() as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        return (yield)


def pytest_collection_modifyitems(items):
    items.sort(key=_turn)
    for item in items:
        if shared_rows.shared_fixture_of(item):
            # The marker would begin the test's own transaction before the shared one.
            continue
        if "database" in item.fixturenames and "committing" not in item.fixturenames:
            item.add_marker(pytest.mark.django_db)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    shared_rows.drop_unless_for(item)


def pytest_collection_finish():
    """All that is imported by now stays, so no search for garbage need go through it again."""
    gc.freeze()


def pytest_sessionfinish():
    """Or pytest, and then Python, would spend seconds searching for garbage on the way out."""
    gc.freeze()


@pytest.fixture
def user(database):
    """Users are named by role. Site staff of sites 2 and 3 have the number added."""
    return lambda name: User.objects.get(username=name)


@pytest.fixture
def browse(user):
    def signed_in_as(name):
        client = Client(HTTP_HOST="localhost")
        client.force_login(user(name))
        return client

    return signed_in_as


@pytest.fixture
def site(database):
    return Site.objects.get(number=1)


@pytest.fixture
def coordinator(user):
    return user("coordinator")


@pytest.fixture
def statistician(user):
    return user("statistician")


@pytest.fixture
def subject(coordinator):
    return enroll(coordinator).subject


@pytest.fixture
def study_folder(tmp_path):
    return shutil.copytree(django_settings.HOBIT_STUDY, tmp_path / "study")


@pytest.fixture
def amend_study(study_folder, settings):
    """Run under a copy of the study, with text in study.toml replaced."""

    def amend(replacements):
        file = study_folder / "study.toml"
        text = file.read_text()
        for old, new in replacements.items():
            assert old in text
            text = text.replace(old, new)
        folder = shutil.copytree(
            study_folder, study_folder.with_name(f"study-{abs(hash(text))}"), dirs_exist_ok=True
        )
        (folder / "study.toml").write_text(text)
        settings.HOBIT_STUDY = folder
        return current_study()

    return amend


@pytest.fixture
def hobit(tmp_path):
    """The real program, by default with a data folder that does not exist yet."""

    def run(*arguments, env=None, **variables):
        environment = (env or os.environ | {"HOBIT_HOME": str(tmp_path / "data")}) | variables
        return subprocess.run(
            [HOBIT, *map(str, arguments)],
            env=environment,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=240,
        )

    return run
