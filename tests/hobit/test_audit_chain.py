import json
import subprocess
from contextlib import closing
from random import Random
from threading import Event
from unittest.mock import patch

import pytest
from django.db import connection, models, transaction

from hobit.audit import added_columns, sealing, verification
from hobit.audit.actions import WORKER, record_event
from hobit.audit.checkpoints import Checkpoints, checkpoint_file
from hobit.audit.key import folder, read_key
from hobit.audit.links import START, link_digest
from hobit.audit.models import AuditEntry, Seal
from hobit.audit.rebuilding import differences
from hobit.audit.sealing import restart_checkpoints, seal_outstanding
from hobit.audit.tasks import seal_entries
from hobit.audit.verification import verify
from hobit.database.snapshot import snapshot
from hobit.embedded.binaries import POSTGRESQL
from hobit.errors import HobitError
from hobit.trial.models import Site
from tests.helpers import at_once, behind_the_triggers, enroll

EVENT = "SELECT audit_write('note', '', NULL, NULL, NULL, '{}')"
COPY = "INSERT INTO audit_entry SELECT (jsonb_populate_record(e, jsonb_build_object('id', {gap}))).* FROM audit_entry e WHERE id = {a}"


def sql(statement, *parameters):
    with connection.cursor() as cursor:
        cursor.execute(statement, parameters or None)


def note():
    record_event(event="note", by=WORKER)
    return AuditEntry.objects.latest("pk").pk


def leave_a_gap():
    with transaction.atomic():
        gap = note()
        transaction.set_rollback(True)
    return gap


def open_transaction():
    """Another connection, which has written an entry and not committed it."""
    other = connection.get_new_connection(connection.get_connection_params())
    other.cursor().execute(EVENT)
    return other


@pytest.fixture
def ids(committing):
    """A sealed trail that ends a, (gap), b, c."""
    found = {"a": note(), "gap": leave_a_gap(), "b": note(), "c": note()}
    assert seal_outstanding() == AuditEntry.objects.count()
    return found


def test_the_command_passes_an_intact_trail_and_names_what_was_changed_but_no_value(
    committing, hobit, subject
):
    result = hobit("verify_audit", env=committing)
    assert (result.returncode, result.stderr) == (0, "")
    assert f"All {AuditEntry.objects.count()} entries are intact" in result.stdout
    sql(
        "ALTER TABLE audit_entry DISABLE TRIGGER audit_freeze; UPDATE audit_entry SET reason = 'x' WHERE id = 3"
    )
    behind_the_triggers("UPDATE randomization_assignment SET arm = arm % 8 + 1")
    result = hobit("verify_audit", env=committing)
    assert result.returncode == 1
    assert result.stderr.splitlines() == [
        "The audit trail is not intact:",
        "  Entry 3 was altered, or its seal was.",
        "  The trigger audit_freeze on audit_entry is missing or disabled.",
        f"  Row {subject.assignment.pk} of randomization_assignment differs from its audit trail in arm.",
    ]


@pytest.mark.parametrize(
    ("tampering", "message"),
    [
        ("UPDATE audit_entry SET actor = 'x' WHERE id >= {b}", "Entry {b} was altered"),
        ("DELETE FROM audit_entry WHERE id = {b}", "Entry {b} was removed"),
        ("DELETE FROM audit_entry WHERE id = {b}; DELETE FROM audit_seal WHERE entry_id = {b}", "Entry {b} was removed"),
        ("DELETE FROM audit_entry WHERE id >= {b}", "Entry {b} was cut off the end"),
        ("DELETE FROM audit_entry WHERE id >= {b}; DELETE FROM audit_seal WHERE entry_id >= {b}", "Entry {b} was cut off the end"),
        ("UPDATE audit_entry SET actor = 'x' WHERE id = {c}; DELETE FROM audit_seal WHERE entry_id = {c}", "Entry {c} has lost its seal"),
        ("DELETE FROM audit_entry WHERE id = {b}; DELETE FROM audit_seal WHERE entry_id = {b}; UPDATE audit_seal SET position = position - 1 WHERE entry_id = {c}", "Entry {b} was removed"),
        ("TRUNCATE audit_seal", "Entry 1 has lost its seal"),
        (COPY + "; DELETE FROM audit_entry WHERE id = {c}", "Entry {gap} was inserted"),
    ],
)  # fmt: skip
def test_the_first_entry_tampered_with_is_named_and_more_sealing_does_not_hide_it(tampering, message, ids):
    behind_the_triggers(tampering.format(**ids))
    [problem] = verify().problems
    assert problem.startswith(message.format(**ids))
    note()
    assert seal_outstanding() == 1
    [later] = verify().problems
    assert later.split()[:2] == problem.split()[:2]


def test_a_change_to_any_column_of_an_entry_is_found(ids):
    changes = {"BigIntegerField": "coalesce({}, 0) + 1", "TextField": "{} || ' '", "JSONField": "'null'", "DateTimeField": "{} + '1 microsecond'"}  # fmt: skip
    for field in AuditEntry._meta.fields[1:]:
        with snapshot():
            value = changes[field.get_internal_type()].format(field.column)
            behind_the_triggers(f"UPDATE audit_entry SET {field.column} = {value} WHERE id = {ids['b']}")
            assert verify().problems == [f"Entry {ids['b']} was altered, or its seal was."], field
            transaction.set_rollback(True)


def test_a_forged_seal_is_found_even_once_a_checkpoint_covers_it(ids):
    forged = note()
    Seal.objects.create(position=Seal.objects.count() + 1, entry_id=forged, digest=START)
    assert verify().problems == [f"Entry {forged} was altered, or its seal was."]


def test_a_chain_sealed_again_with_the_right_key_does_not_match_the_checkpoints(ids):
    earlier = checkpoint_file().read_bytes()
    entry = note()
    seal_outstanding()
    genuine = checkpoint_file().read_bytes()
    behind_the_triggers(f"DELETE FROM audit_seal WHERE entry_id = {entry}; UPDATE audit_entry SET actor = 'x' WHERE id = {entry}")  # fmt: skip
    checkpoint_file().write_bytes(earlier)
    seal_outstanding()
    checkpoint_file().write_bytes(genuine)
    assert verify().problems == [f"Entry {entry} or one sealed with it was replaced, along with its seal."]


def test_entries_that_commit_in_any_order_or_roll_back_raise_no_alarm(ids, monkeypatch):
    monkeypatch.setattr(sealing, "BATCH", 3)
    random = Random(4)
    waiting = []
    for _ in range(120):
        step = random.choice(["open", "finish", "note", "seal"])
        if step == "open" and len(waiting) < 4:
            waiting.append(open_transaction())
        elif step == "finish" and waiting:
            with closing(waiting.pop(random.randrange(len(waiting)))) as other:
                random.choice([other.commit, other.commit, other.rollback])()
        elif step == "note":
            note()
        elif step == "seal":
            seal_outstanding()
            assert Seal.objects.count() == AuditEntry.objects.count()
    assert verify().problems == []
    order = list(Seal.objects.order_by("position").values_list("entry_id", flat=True))
    assert order != sorted(order)
    for other in waiting:
        other.close()


def test_a_gap_is_closed_even_though_some_transaction_is_always_open(ids):
    with closing(open_transaction()) as first:
        gap = leave_a_gap()
        entry = note()
        seal_outstanding()
        with closing(open_transaction()):
            first.commit()
            seal_outstanding()
            sql(COPY.format(gap=gap, a=entry))
            assert verify().problems == [f"Entry {gap} was inserted among sealed entries."]


def test_a_save_goes_through_while_a_sealer_is_in_mid_transaction(ids):
    extend = sealing._extend

    def extend_then_save(*arguments):
        head = extend(*arguments)
        with closing(connection.get_new_connection(connection.get_connection_params())) as other:
            other.cursor().execute(
                "SET lock_timeout = '1s'; UPDATE trial_site SET name = 'New' WHERE number = 1"
            )
            other.commit()
        return head

    note()
    with patch.object(sealing, "_extend", extend_then_save):
        assert seal_outstanding() == 1
    assert seal_outstanding() == 1


def test_sealers_and_verifiers_at_once_raise_no_alarm_while_the_trial_is_in_use(ids, monkeypatch):
    monkeypatch.setattr(sealing, "BATCH", 2)
    done = Event()

    def write():
        for number in range(60):
            Site.objects.filter(number=1).update(name=f"Name {number}")
        done.set()

    def seal():
        while not done.is_set():
            seal_outstanding()

    results = at_once(
        [write, seal, seal, lambda: [problem for _ in range(3) for problem in verify().problems]]
    )
    assert results == [None, None, None, []]
    assert verify() == verification.VerificationResult(AuditEntry.objects.count(), [])


def test_a_crash_before_or_during_the_checkpoint_is_made_good(committing):
    with patch.object(Checkpoints, "append", side_effect=SystemExit), pytest.raises(SystemExit):
        seal_outstanding()
    with checkpoint_file().open("ab") as file:
        file.write(b"half a li")
    assert Seal.objects.exists()
    assert verify().problems == []
    last = AuditEntry.objects.latest("pk").pk
    behind_the_triggers(
        f"DELETE FROM audit_entry WHERE id = {last}; DELETE FROM audit_seal WHERE entry_id = {last}"
    )
    assert verify().problems[0] == f"Entry {last} was cut off the end."


def test_sealing_inside_a_transaction_that_rolls_back_raises_no_alarm(ids):
    with transaction.atomic():
        note()
        seal_outstanding()
        transaction.set_rollback(True)
    assert verify().problems == []


def test_the_worker_seals(ids):
    entry = note()
    seal_entries()
    assert Seal.objects.filter(entry_id=entry).exists()


def test_a_lost_or_wrong_key_is_explained_and_never_replaced(ids, monkeypatch):
    key = read_key().decode()
    (folder() / "key").unlink()
    note()
    for given, message in [("", "Restore the file"), ("short", "shorter than"), ("x" * 40, "not the one")]:
        monkeypatch.setenv("HOBIT_AUDIT_KEY", given)
        with pytest.raises(HobitError, match=message):
            verify()
    monkeypatch.setenv("HOBIT_AUDIT_KEY", key)
    assert verify().problems == []


def test_lost_checkpoints_start_again_only_when_asked_and_the_trail_says_so(ids, monkeypatch):
    with pytest.raises(HobitError, match="exists"):
        restart_checkpoints(by=WORKER)
    checkpoint_file().write_bytes(checkpoint_file().read_bytes().replace(b'"position":', b'"position":1'))
    with pytest.raises(HobitError, match="damaged"):
        verify()
    checkpoint_file().unlink()
    with pytest.raises(HobitError, match="--new-checkpoints"):
        verify()
    monkeypatch.setenv("HOBIT_AUDIT_KEY", "x" * 40)
    with pytest.raises(HobitError, match="not the one"):
        restart_checkpoints(by=WORKER)
    monkeypatch.delenv("HOBIT_AUDIT_KEY")
    restart_checkpoints(by=WORKER)
    assert verify().problems == []
    assert AuditEntry.objects.latest("pk").operation == "new_checkpoints"


def test_the_trail_verifies_after_dump_and_restore_and_under_other_session_settings(committing, coordinator):
    sql("SET extra_float_digits = -5")
    enroll(coordinator)
    seal_outstanding()
    url = committing["DATABASE_URL"]
    tools = POSTGRESQL.folder()
    dump = subprocess.run([tools / "pg_dump", url], check=True, capture_output=True).stdout
    sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    subprocess.run(
        [tools / "psql", "-v", "ON_ERROR_STOP=1", url], input=dump, check=True, capture_output=True
    )
    sql("SET timezone = 'America/St_Johns'; SET extra_float_digits = -3; SET datestyle = 'German'")
    assert verify() == verification.VerificationResult(AuditEntry.objects.count(), [])


def test_the_digest_of_a_link_never_changes_and_ignores_how_json_is_laid_out():
    plain = (7, "1700000000000001", 9, "zoë", None, "", "0.1.0", "update", "trial_site", 1, None, None)
    for text in ('{"b": 1.50, "aa": ["é", true]}', '{"aa":["\\u00e9",true],"b":1.50}'):
        assert (
            link_digest(b"k" * 32, START, 1, (*plain, text)).hex()
            == "3d48746ea664fc6e89f6f32e566be7d80a6caec0031fb5a127a671f7733836e0"
        )


@pytest.mark.parametrize(
    ("tampering", "message"),
    [
        ("UPDATE trial_site SET name = 'x', country = 'FR' WHERE id = 2", "Row 2 of trial_site differs from its audit trail in country, name."),
        ("DELETE FROM trial_site WHERE id = 2", "Row 2 of trial_site is in the audit trail but missing from the table."),
        ("INSERT INTO trial_site VALUES (99, 99, 'x', 'US', 'UTC')", "Row 99 of trial_site was added without an entry."),
        ("""UPDATE trial_studyversion SET content = content || '{"x": null}'""", "Row 1 of trial_studyversion differs from its audit trail in content."),
    ],
)  # fmt: skip
def test_a_row_that_differs_from_its_trail_is_named(tampering, message, database):
    behind_the_triggers(tampering)
    assert list(differences()) == [message]


def test_an_honest_change_does_not_cover_a_hidden_one(subject):
    behind_the_triggers("""UPDATE crfs_record SET values = values || '{"age": 35}'""")
    sql("""UPDATE crfs_record SET values = values || '{"age": 36}'""")
    [message] = differences()
    assert message.endswith(f"before entry {AuditEntry.objects.latest('pk').pk}, in values.")


def test_any_series_of_changes_to_json_rebuilds_and_one_more_behind_the_triggers_does_not(subject):
    random = Random(1)
    leaves = [None, 1, 1.0, True, "1", [], [None], {}, {"a": None}, {"a": 1, "b": 2}]
    for _ in range(150):
        whole = {key: random.choice(leaves) for key in random.sample("abc", random.randint(0, 3))}
        sql("UPDATE crfs_record SET values = %s", json.dumps(whole if random.random() < 0.8 else random.choice(leaves)))  # fmt: skip
        if random.random() < 0.2:
            assert list(differences()) == []
    sql("""UPDATE crfs_record SET values = '{"a": 1}'""")
    behind_the_triggers("""UPDATE crfs_record SET values = '{"a": true}'""")
    assert len(list(differences())) == 1


def test_a_column_added_or_dropped_later_raises_no_alarm_and_is_checked_from_its_first_change(database):
    sql(
        "ALTER TABLE trial_site ADD beds integer DEFAULT 4, ADD extra jsonb DEFAULT '{\"a\": 1}', DROP country"
    )
    sql("""UPDATE trial_site SET beds = 5, extra = extra || '{"b": 2}' WHERE id = 1""")
    assert list(differences()) == []
    behind_the_triggers("UPDATE trial_site SET beds = 6 WHERE id = 1")
    assert list(differences()) == ["Row 1 of trial_site differs from its audit trail in beds."]


@pytest.mark.parametrize(
    ("field", "other"),
    [
        (models.DateTimeField(null=True), "now()"),
        (models.CharField(max_length=8, default="open"), "'closed'"),
        (models.JSONField(default=dict), "'[]'"),
    ],
)
def test_a_column_that_a_migration_added_is_checked_against_its_default(field, other, database, monkeypatch):
    field.set_attributes_from_name("later")
    field.model = Site
    with connection.schema_editor() as editor:
        editor.add_field(Site, field)
    monkeypatch.setitem(added_columns._added_fields(), ("trial.site", "later"), field)
    monkeypatch.setattr(Site._meta, "concrete_fields", (*Site._meta.concrete_fields, field))
    assert list(differences()) == []
    behind_the_triggers(f"UPDATE trial_site SET later = {other} WHERE id = 1")
    assert list(differences()) == ["Row 1 of trial_site differs from its audit trail in later."]
