"""The archiver's rounds, run one at a time against a small real database, so that no test is a race."""

from contextlib import closing, contextmanager
from datetime import timedelta
from zipfile import ZipFile

import pytest

from hobit.audit.checkpoints import checkpoint_file
from hobit.config import environment
from hobit.embedded import commit_guard, services
from hobit.embedded.postgres import Postgres, run_sql
from operations.backups.continuous import rounds as rounds_module
from operations.backups.continuous.folder import STAMP, ArchiveFolder, unpacked
from operations.backups.continuous.position import WAL_POSITION
from operations.backups.continuous.recovery import Recovery
from operations.backups.continuous.rounds import Rounds
from operations.backups.encryption import PrivateKey
from tests.helpers import eventually
from tests.operations.backups.files import FIRST

pytestmark = pytest.mark.long

KEY = PrivateKey.generate()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("rounds") / "data"
    services.prepare_home(home)
    with ZipFile(FIRST) as backup:
        backup.extractall(home)
    server = Postgres(home, environment.socket_folder(home))
    services.make_private(server.sockets)
    server.start()
    try:
        query(
            server, "CREATE TABLE audit_entry (id serial, note text); CREATE TABLE audit_seal (position int)"
        )
        yield server
    finally:
        services.discard(home)


@pytest.fixture
def start(server, settings, monkeypatch):
    """Starts an archiver as a new process would. All of them share one archive."""
    settings.HOBIT_HOME = server.home
    settings.HOBIT_STUDY = server.home / "study"
    settings.HOBIT_BACKUP_KEYS = [str(KEY.to_public())]
    monkeypatch.setenv("HOBIT_STUDY", str(settings.HOBIT_STUDY))
    monkeypatch.setattr(rounds_module, "CALM_SECONDS", 0)
    started = []

    def end_last():
        if started:
            rounds = started.pop()
            rounds.receiver.stop()
            rounds._claim.close()
            rounds._database().close()

    def start_one():
        end_last()
        rounds = Rounds(ArchiveFolder(server.home.with_name("archive")))
        started.append(rounds)
        run_until(rounds, lambda: is_well(rounds))
        return rounds

    yield start_one
    end_last()


@pytest.fixture
def rounds(start):
    return start()


def query(server, statement):
    with closing(server.connect("hobit")) as connection:
        return run_sql(connection, statement)


def save(rounds, note="a save"):
    query(rounds.server, f"INSERT INTO audit_entry (note) VALUES ('{note}')")


def run_until(rounds, is_done):
    eventually(lambda: rounds.run_one() or is_done(), seconds=30)


def as_restore_finds_it(rounds):
    return Recovery(rounds.folder.path, [KEY], until=None).summary.state


def is_well(rounds):
    states = {rounds.status.state, rounds.folder.summary().state}
    return states == {"in step"} and not rounds.status.problem


def is_in_the_clear(rounds, note):
    return any(note.encode() in segment.path.read_bytes() for segment in rounds.folder.received())


def is_encrypted(rounds, note, scratch):
    for path in sorted(rounds.folder.wal.glob("*.age"), reverse=True):
        with unpacked(path, [KEY], scratch) as content:
            if note.encode() in content.read():
                return True
    return False


@contextmanager
def missing(path):
    away = path.rename(path.with_name("away"))
    try:
        yield
    finally:
        away.replace(path)


@pytest.mark.parametrize(
    "name", ["checkpoints", "secret-key", "audit/key", "study/study.toml", "settings", "table"]
)
def test_losing_a_file_of_the_data_folder_does_not_put_the_archive_behind(rounds, name):
    [(table,)] = query(rounds.server, "SELECT pg_relation_filepath('audit_seal')")
    elsewhere = {
        "checkpoints": checkpoint_file(),
        "settings": rounds.server.altered_settings,
        "table": rounds.server.data / table,
    }
    # A new session has no file open.
    rounds._database().close()
    rounds._connection = None
    with missing(elsewhere.get(name, rounds.server.home / name)):
        rounds.run_one()
        assert query(rounds.server, "SHOW synchronous_standby_names") == [("hobit_archive",)]
        assert (as_restore_finds_it(rounds), rounds.status.state) == ("in step", "in step")
        assert bool(rounds.status.problem) == (name != "settings")
    run_until(rounds, lambda: is_well(rounds))


def test_a_new_receiver_does_not_put_the_archive_behind_while_commits_wait_for_it(rounds):
    rounds.receiver.stop()
    rounds.run_one()
    assert as_restore_finds_it(rounds) == "in step"


def test_a_commit_that_is_let_go_puts_the_archive_behind_before_the_archiver_knows(rounds, monkeypatch):
    monkeypatch.setattr(commit_guard, "LONGEST_WAIT_SECONDS", 0.1)
    monkeypatch.setattr(commit_guard, "LOOK_SECONDS", 0.05)
    rounds.receiver.stop()
    with commit_guard.guarding(rounds.server):
        save(rounds)
    assert as_restore_finds_it(rounds) == "behind"
    run_until(rounds, lambda: rounds.status.state == "behind")
    run_until(rounds, lambda: is_well(rounds))
    assert as_restore_finds_it(rounds) == "in step"


def test_deleting_the_segment_being_received_puts_the_archive_behind_until_it_is_back(rounds):
    save(rounds)
    for segment in rounds.folder.received():
        segment.path.unlink()
    save(rounds, "saved into nothing")
    rounds.run_one()
    assert as_restore_finds_it(rounds) == "behind"
    run_until(rounds, lambda: is_well(rounds))
    assert is_in_the_clear(rounds, "saved into nothing")


def test_a_base_backup_is_taken_once_the_newest_is_a_day_old(rounds):
    def age_bases(**duration):
        for base in rounds.folder.bases():
            earlier = base.finished_at - timedelta(**duration)
            base.path.rename(base.path.with_name(f"{earlier:{STAMP}}-{base.first_segment}.tar.gz.age"))

    count = len(rounds.folder.bases())
    age_bases(hours=23)
    rounds.run_one()
    assert rounds.base_backups.in_progress is None
    age_bases(hours=1)
    run_until(rounds, lambda: len(rounds.folder.bases()) == count + 1)
    rounds.run_one()
    assert rounds.base_backups.in_progress is None
    assert is_well(rounds)


def test_the_segment_is_encrypted_each_hour_even_while_the_secrets_cannot_be_copied(rounds, tmp_path):
    save(rounds, "an hour old")
    rounds.run_one()
    rounds.run_one()
    assert is_in_the_clear(rounds, "an hour old")
    rounds._switched_at -= rounds_module.SWITCH_SECONDS
    with missing(rounds.server.home / "secret-key"):
        run_until(rounds, lambda: not is_in_the_clear(rounds, "an hour old"))
    assert is_encrypted(rounds, "an hour old", tmp_path)


def test_stopping_leaves_no_segment_in_the_clear_and_no_gap(start, tmp_path):
    rounds = start()
    bases = rounds.folder.bases()
    save(rounds, "the last save")
    rounds.finish()
    assert rounds.folder.received() == []
    assert as_restore_finds_it(rounds) == "stopped"
    assert is_encrypted(rounds, "the last save", tmp_path)
    save(rounds, "saved while stopped")
    assert start().folder.bases() == bases
    assert is_in_the_clear(rounds, "saved while stopped")


def test_the_end_of_a_segment_is_confirmed_although_nothing_follows_it(rounds):
    save(rounds)
    query(rounds.server, "SELECT pg_switch_wal()")
    [(end,)] = query(rounds.server, WAL_POSITION)
    assert rounds.receiver.reaches(rounds._database(), end, seconds=4)
