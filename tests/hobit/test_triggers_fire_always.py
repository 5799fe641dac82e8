import pytest
from django.core.management import call_command
from django.db import IntegrityError, connection

from hobit.audit.guards import missing_guards, require_guards
from hobit.database.queries import fetch
from hobit.errors import HobitError
from operations.installation import apply_migrations, migrating
from tests.hobit.test_audit import last_entry, sql

STATES = "SELECT DISTINCT tgenabled FROM pg_trigger WHERE NOT tgisinternal"
REPLACE = "CREATE OR REPLACE TRIGGER revise BEFORE UPDATE ON crfs_record FOR EACH ROW EXECUTE FUNCTION crfs_revise()"


def test_a_session_that_poses_as_a_replica_is_audited_and_refused_like_any_other(subject):
    assert fetch(STATES) == [("A",)]
    sql("SET LOCAL session_replication_role = replica")
    with pytest.raises(IntegrityError, match="frozen"):
        sql("UPDATE randomization_assignment SET arm = arm % 8 + 1")
    with pytest.raises(IntegrityError, match="Nothing is ever deleted"):
        sql("DELETE FROM audit_entry")
    sql("UPDATE trial_site SET name = 'Renamed' WHERE number = 2")
    assert last_entry().new == {"name": "Renamed"}


@pytest.mark.parametrize("migrate", [apply_migrations, lambda: call_command("migrate", verbosity=0)])
def test_a_replaced_trigger_is_refused_until_a_migration_has_made_it_fire_always(
    migrate, database, monkeypatch
):
    # Tests share a data folder, which must get no copy of the study.
    monkeypatch.setattr("operations.management.commands.migrate.resolve_study_folder", lambda: None)
    sql(REPLACE)
    with pytest.raises(HobitError, match="revise on crfs_record"):
        require_guards()
    migrate()
    assert fetch(STATES) == [("A",)]


@pytest.mark.parametrize("change", ["DISABLE", "ENABLE REPLICA"])
def test_migrating_never_turns_on_a_trigger_that_somebody_turned_off(change, database):
    sql(f"ALTER TABLE crfs_record {change} TRIGGER revise")
    with migrating():
        pass
    assert missing_guards() == ["revise on crfs_record"]

    # Nor can a new migration, by replacing it.
    sql("DELETE FROM django_migrations WHERE app = 'sessions'")
    with pytest.raises(HobitError, match="revise on crfs_record"), migrating():
        sql(REPLACE)
    assert missing_guards() == ["revise on crfs_record"]


def test_the_trigger_of_an_administrators_tool_is_left_alone(database):
    with connection.cursor() as cursor:
        cursor.execute(
            "CREATE SCHEMA tool; CREATE FUNCTION tool.note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'; "
            "CREATE TRIGGER noted AFTER INSERT ON trial_site FOR EACH ROW EXECUTE FUNCTION tool.note()"
        )
    with migrating():
        pass
    assert fetch("SELECT tgenabled FROM pg_trigger WHERE tgname = 'noted'") == [("O",)]
    assert missing_guards() == []
