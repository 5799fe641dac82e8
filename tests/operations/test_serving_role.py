"""What the login of the web server and the workers can and cannot do, in the tests' own database."""

from contextlib import contextmanager
from datetime import timedelta

import pytest
from django.contrib.sessions.models import Session
from django.db import ProgrammingError, connection

from adaptive.actions.interims import start_interim
from adaptive.engine.double_check import ENGINES
from adaptive.models import Interim
from adaptive.tasks import run_interim
from exchange.exports.actions import request_export
from exchange.models import Export, Format
from hobit import clock
from hobit.audit.actions import WORKER, record_event
from hobit.audit.models import Seal
from hobit.celery import app
from hobit.database.queries import fetch
from hobit.errors import HobitError
from hobit.outbox.models import Mail
from hobit.startup.database_checks import external_database_check
from operations.backups.selectors import last_backup
from operations.health.selectors import last_audit_check
from operations.installation import apply_migrations, bring_up_to_date, migrating
from reports.actions import request_reports
from reports.models import Kind, Report
from tests.helpers import enroll, enroll_many
from tests.hobit.test_audit import last_entry, sql

FORBIDDEN = [
    "ALTER TABLE randomization_assignment DISABLE TRIGGER audit_change",
    "DROP TRIGGER audit_freeze ON randomization_assignment",
    "CREATE OR REPLACE TRIGGER revise BEFORE UPDATE ON crfs_record FOR EACH ROW EXECUTE FUNCTION audit_keep()",
    "ALTER FUNCTION audit_change SECURITY INVOKER",
    "DROP TABLE crfs_record CASCADE",
    "SET session_replication_role = replica",
    "TRUNCATE django_session",
    "DELETE FROM randomization_assignment",
    "DELETE FROM django_migrations",
    "INSERT INTO audit_entry SELECT * FROM audit_entry",
    "UPDATE audit_entry SET actor = 'other'",
    "DELETE FROM audit_entry",
    "UPDATE audit_seal SET digest = ''",
    "SELECT setval('audit_entry_id_seq', 1)",
    "SELECT nextval('audit_entry_id_seq')",
    "SELECT audit_write('update', 'randomization_assignment', 1, 1, '{}', '{}')",
    "SELECT audit_insert('update', 'randomization_assignment', 1, 1, '{}', '{}')",
    "SELECT audit_event('update', '{}')",
    "CREATE TABLE notes (line text)",
    "CREATE TEMPORARY TABLE audit_entry (line text)",
    "CREATE ROLE other",
]


@contextmanager
def as_serving_role():
    """For the rest of the block, within the test's transaction."""
    sql("SET LOCAL SESSION AUTHORIZATION hobit_app")
    yield
    sql("RESET SESSION AUTHORIZATION")


def test_it_can_neither_get_around_a_trigger_nor_touch_the_trail(database):
    with as_serving_role():
        for statement in FORBIDDEN:
            with pytest.raises(ProgrammingError) as refusal:
                sql(statement)
            assert refusal.value.__cause__.pgcode == "42501", statement


def test_its_changes_and_events_are_audited(coordinator):
    with as_serving_role():
        assignment = enroll(coordinator)
        entries = (
            "SELECT actor FROM audit_entry WHERE table_name = 'randomization_assignment' AND row_id = %s"
        )
        assert fetch(entries, assignment.pk) == [("coordinator",)]
        record_event(event="download", details={"file": "a"}, by=WORKER)
        assert (last_entry().operation, last_entry().new) == ("download", {"file": "a"})
        sql("UPDATE trial_site SET name = 'Renamed' WHERE number = 2")
        assert last_entry().actor.startswith("database:hobit_app ")


def test_each_migration_gives_back_what_is_missing_and_takes_back_what_is_too_much(database):
    with migrating():
        sql("REVOKE ALL ON trial_site FROM hobit_app; GRANT ALL ON audit_entry TO hobit_app")
    sql("CREATE TABLE notes (line text)")
    granted = fetch(
        "SELECT table_name, string_agg(privilege_type, ' ' ORDER BY privilege_type) "
        "FROM information_schema.role_table_grants WHERE grantee = 'hobit_app' GROUP BY 1"
    )
    expected = {"trial_site": "INSERT SELECT UPDATE", "audit_entry": "SELECT", "notes": "SELECT"}
    assert expected.items() <= dict(granted).items()


def test_it_can_start_an_up_to_date_trial_and_is_told_who_must_migrate(database, settings):
    with as_serving_role():
        bring_up_to_date(settings.HOBIT_STUDY)
    sql("DELETE FROM django_migrations WHERE app = 'sessions'")
    with as_serving_role(), pytest.raises(HobitError, match=r"hobit_app does not own it.*DATABASE_OWNER_URL"):
        apply_migrations()


def test_an_external_login_that_does_not_exist_is_named(database, monkeypatch):
    monkeypatch.setenv("DATABASE_URL", "postgresql://nobody@/hobit")
    monkeypatch.setenv("DATABASE_OWNER_URL", "postgresql://hobit@/hobit")
    with pytest.raises(HobitError, match="nobody, which PostgreSQL does not have"), migrating():
        pass


def test_check_deploy_warns_of_a_serving_login_that_is_a_superuser_or_an_owner(move, monkeypatch):
    sockets = connection.settings_dict["HOST"]

    def warnings(login, name, hosts=sockets):
        monkeypatch.setenv("DATABASE_URL", f"postgresql://{login}@/{name}?host={hosts}")
        return " ".join(message.msg for message in external_database_check())

    assert external_database_check() == []
    assert warnings("hobit_app", "committing") == ""
    assert "hobit, which is a superuser" in warnings("hobit", "committing")
    assert "could not be checked" in warnings("nobody", "committing")
    assert "waits for no standby" in warnings("hobit_app", "committing", f"{sockets},{sockets}")
    move()
    assert "unit, which owns tables" in warnings("unit", "elsewhere")


@pytest.mark.long
def test_the_workers_jobs_all_run_under_it(committing, user, browse, amend_study, settings, tmp_path, caplog):
    amend_study({"burn_in = 11": "burn_in = 2", "burn_in = 6": "burn_in = 0"})
    settings.HOBIT_BACKUPS = tmp_path / "backups"
    statistician = user("statistician")
    app.loader.import_default_modules()
    connection.close()
    with pytest.MonkeyPatch.context() as patch:
        # No engine touches the database, and PyMC takes long to compile.
        patch.setitem(ENGINES, "pymc", ENGINES["fast"])
        patch.setitem(connection.settings_dict, "USER", "hobit_app")
        assert fetch("SELECT session_user") == [("hobit_app",)]
        enroll_many(user("coordinator"), 3)
        browse("coordinator")
        request_export(kind=Format.CSV, by=statistician)
        request_reports(kinds=[Kind.SAFETY], by=statistician)
        run_interim(start_interim(by=statistician).number)
        with clock.pretend(clock.now() + timedelta(days=2)):
            for name in app.conf.beat_schedule:
                app.tasks[name].run()

    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []
    assert Interim.objects.get(number=1).status == "published"
    assert Export.objects.filter(problem="").exclude(finished_at=None).count() == 1
    assert Report.objects.get(kind=Kind.SAFETY).sha256
    assert (settings.HOBIT_BACKUPS / last_backup().file_name).exists()
    assert last_audit_check().intact
    assert Seal.objects.exists()
    assert Mail.objects.exclude(sent_at=None).exists()
    assert not Session.objects.exists()
