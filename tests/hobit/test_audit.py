import subprocess
import sys

import pytest
from django.apps import apps
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction

from crfs.models import Record
from hobit import __version__
from hobit.audit.actions import WORKER, acting
from hobit.audit.guards import missing_guards
from hobit.audit.models import Audited, AuditEntry
from hobit.config import environment
from hobit.errors import Refused
from hobit.trial.models import Site
from tests.helpers import save

NOT_TRIAL_DATA = {"auth", "contenttypes", "sessions", "audit"}


def sql(statement):
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(statement)


def last_entry():
    return AuditEntry.objects.latest("pk")


def test_every_trial_table_is_audited_and_has_its_triggers(database):
    models = [model for model in apps.get_models() if model._meta.app_label not in NOT_TRIAL_DATA]
    # A dictionary's terms never change, and their release is audited with a hash of them.
    # A status and its expected forms follow from audited records.
    assert [model._meta.label for model in models if not issubclass(model, Audited)] == [
        "accounts.Attempts",
        "crfs.StoredStatus",
        "crfs.ExpectedForm",
        "coding.Term",
        "adaptive.SimulationBlock",
        "reports.RenderingStep",
        "exchange.Usage",
        "exchange.ExportPart",
        "health.AuditCheck",
    ]
    assert missing_guards() == []


def test_the_migrations_match_the_models(database):
    call_command("makemigrations", check=True, dry_run=True, verbosity=0)


def test_a_change_records_who_why_and_only_the_fields_that_changed(subject, coordinator):
    typed = {"education_years": "12", "ethnicity": "hispanic", "marital_status": "single"}
    record = save(subject, "baseline", "demographics", typed, coordinator, submit=False)
    changed = typed | {"education_years": "13", "marital_status": "", "employment": "seeking"}
    save(subject, "baseline", "demographics", changed, coordinator, submit=False, reason="It's 100% a typo")
    entry = last_entry()
    assert (entry.actor, entry.user_id, entry.reason) == ("coordinator", coordinator.pk, "It's 100% a typo")
    assert (entry.table_name, entry.row_id, entry.subject_id) == ("crfs_record", record.pk, subject.pk)
    assert entry.old["values"] == {"education_years": 12, "marital_status": "single", "employment": None}
    assert entry.new["values"] == {"education_years": 13, "marital_status": None, "employment": "seeking"}
    assert entry.software_version == __version__


def test_a_bulk_update_or_raw_sql_is_audited_under_the_system_user(subject):
    Site.objects.filter(number=2).update(name="Renamed")
    assert (last_entry().old, last_entry().new) == ({"name": "Site 2"}, {"name": "Renamed"})
    sql("""UPDATE crfs_record SET values = values || '{"age": 35}'""")
    entry = last_entry()
    assert (entry.old, entry.new) == (
        {"values": {"age": 34}, "revision": 1},
        {"values": {"age": 35}, "revision": 2},
    )
    assert (entry.actor, entry.user_id) == (f"database:hobit shell:{environment.system_user()}", None)


def test_an_update_that_changes_nothing_leaves_no_entry(subject):
    before = last_entry()
    Record.objects.get().save()
    assert last_entry() == before


def test_an_inner_action_hands_the_trail_back_to_the_outer_even_when_it_fails(coordinator):
    with acting(coordinator, "outer"):
        with acting(WORKER, "inner"):
            Site.objects.filter(number=1).update(name="One")
        Site.objects.filter(number=2).update(name="Two")
        with pytest.raises(Refused), acting(WORKER, "failing"):
            raise Refused
        Site.objects.filter(number=3).update(name="Three")
    trail = AuditEntry.objects.filter(operation="update").order_by("pk").values_list("actor", "reason")
    assert list(trail) == [("system:worker", "inner"), ("coordinator", "outer"), ("coordinator", "outer")]


def test_a_password_hash_stays_out_of_the_trail(coordinator):
    coordinator.set_password("another")
    coordinator.save()
    assert last_entry().new == last_entry().old == {"password": "(not recorded)"}
    assert not AuditEntry.objects.filter(new__password__contains="md5").exists()


@pytest.mark.parametrize(
    "statement", ["UPDATE audit_entry SET actor = 'other'", "DELETE FROM audit_entry", "TRUNCATE audit_entry"]
)
def test_the_trail_can_only_be_added_to(statement, database):
    with pytest.raises(IntegrityError):
        sql(statement)


def test_nothing_can_be_deleted_from_any_trial_table(database):
    for model in apps.get_models():
        if issubclass(model, Audited):
            for statement in ("DELETE FROM {}", "TRUNCATE {} CASCADE"):
                with pytest.raises(IntegrityError, match="Nothing is ever deleted"):
                    sql(statement.format(model._meta.db_table))


@pytest.mark.parametrize(
    "sabotage",
    ["DROP TRIGGER audit_change ON crfs_record", "ALTER TABLE crfs_record DISABLE TRIGGER audit_change"],
)
def test_a_missing_trigger_is_named(sabotage, database):
    sql(sabotage)
    assert missing_guards() == ["audit_change on crfs_record"]


def test_neither_a_command_nor_the_web_server_nor_the_worker_starts_without_a_trigger(committing, hobit):
    sql("DROP TRIGGER audit_freeze ON randomization_assignment")
    others = [
        ["-c", "import hobit.wsgi"],
        ["-m", "celery", "--app", "hobit.celery", "worker", "--pool", "solo"],
    ]
    results = [
        hobit("verify_randomization", env=committing),
        *(
            subprocess.run(
                [sys.executable, *arguments], env=committing, capture_output=True, text=True, timeout=60
            )
            for arguments in others
        ),
    ]
    for result in results:
        assert result.returncode != 0
        assert "audit_freeze on randomization_assignment" in result.stderr
