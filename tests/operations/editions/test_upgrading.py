"""Whichever command meets a trial first, an upgrade leaves its study as it was."""

import os
import re
from contextlib import ExitStack
from zipfile import ZipFile

import pytest
from django.conf import settings as django_settings
from django.db import connection

from crfs.models import FormVersion
from demo.build import can_invent_subjects
from hobit.config import environment
from hobit.config.environment import PACKAGED_STUDY, SHIPPED_STUDIES
from hobit.errors import HobitError
from hobit.trial.models import StudyVersion, Subject
from hobit.trial.study import current_study
from operations import installation
from operations.backups.manifest import read_manifest
from operations.editions import folders
from operations.editions.folders import digest_of
from operations.editions.settling import resolve_study_folder
from operations.editions.shipped import edition_notice, released_editions
from tests.helpers import eventually
from tests.operations.backups.files import FIRST
from tests.operations.editions.steps import RELEASED, edited, form_versions, run
from tests.operations.test_serve import part

BOOST3 = SHIPPED_STUDIES / "boost3"
# In each folder as released: find . -type f | cut -c3- | LC_ALL=C sort | xargs sha256sum | sha256sum
DIGESTS = {
    "0.1.0/hobit": "ea0f6c0d3c4587dbb309a675af97e9f36494c766716f51064c219493d0e4ac5c",
    "0.1.0/boost3": "c23773fbe0b2f81b95c6b2074a141e0c941e82ce16efd7cec2498a5ea31fee5f",
}


@pytest.fixture
def name_study(settings, monkeypatch):
    """As if the process had started with this HOBIT_STUDY."""

    def name(folder):
        monkeypatch.setenv("HOBIT_STUDY", str(folder))
        settings.HOBIT_STUDY = environment.study(settings.HOBIT_HOME)

    return name


@pytest.fixture
def refreshed(monkeypatch):
    """The study folder in use at each call of `refresh_derived_data`."""
    calls = []
    real = installation.refresh_derived_data

    def spy():
        calls.append(django_settings.HOBIT_STUDY)
        real()

    monkeypatch.setattr(installation, "refresh_derived_data", spy)
    return calls


@pytest.fixture
def ready_for_init(settings, monkeypatch):
    # init reads the key again. This puts the tests' own back afterward.
    settings.SECRET_KEY = settings.SECRET_KEY
    # The tests' PostgreSQL runs with fsync off, which a real trial refuses.
    monkeypatch.setattr(installation, "require_durable_database", lambda: None)


def assert_it_runs_the_first_edition(home):
    assert digest_of(home / "study") == DIGESTS["0.1.0/hobit"]
    assert environment.study(home) == home / "study"
    assert set(form_versions().values()) == {1}
    assert (len(form_versions()), StudyVersion.objects.count()) == (30, 1)


def start():
    with installation.ready_to_serve():
        pass


def test_the_released_editions_never_change_and_stay_valid():
    found = {f"{folder.parent.name}/{folder.name}": digest_of(folder) for folder in released_editions()}
    assert found == DIGESTS
    for edition in released_editions():
        assert "is valid" in run("check_study", edition)


@pytest.mark.parametrize("first_step", [start, lambda: run("migrate")], ids=["serve", "migrate"])
def test_an_old_data_folder_gets_the_edition_that_it_was_running(old_home, first_step, refreshed, name_study):
    name_study(PACKAGED_STUDY)
    first_step()
    assert refreshed == [old_home / "study"]
    assert "4 assignments" in run("verify_randomization")
    start()
    assert_it_runs_the_first_edition(old_home)
    assert "newer edition of the HOBIT study" in edition_notice()


@pytest.mark.long
def test_a_backup_before_migrating_holds_the_old_edition(old_home, tmp_path):
    assert "Warning" not in run("backup", "--out", tmp_path / "backup")
    with ZipFile(tmp_path / "backup") as members:
        members.extractall(tmp_path / "unpacked")
        manifest = members.read("manifest.json")
    assert digest_of(tmp_path / "unpacked" / "study") == DIGESTS["0.1.0/hobit"]
    # Format 1 requires the key.
    assert b'"study_is_packaged": false' in manifest
    assert read_manifest(manifest).format == 1


@pytest.mark.long
def test_an_old_backup_is_restored_with_its_study_although_the_shipped_one_is_named(
    empty_home, name_study, refreshed
):
    name_study(PACKAGED_STUDY)
    assert f"Its study is {empty_home / 'study'}." in run("restore", FIRST)
    assert refreshed == [empty_home / "study"]
    start()
    assert_it_runs_the_first_edition(empty_home)


@pytest.mark.long
def test_an_old_demo_reopens_on_its_edition(old_home):
    said = run("demo", "--no-serve")
    assert "has 4 subjects" in said and "newer edition" in said
    assert not can_invent_subjects()
    assert_it_runs_the_first_edition(old_home)


@pytest.mark.long
def test_a_trial_whose_form_was_amended_is_left_as_it_was_and_gets_no_copy(old_home):
    with connection.cursor() as cursor:
        cursor.execute(
            """INSERT INTO crfs_formversion (name, number, definition, digest, installed_at)
               SELECT name, 2, jsonb_set(definition, '{version}', '2'), 'ours', now()
               FROM crfs_formversion WHERE name = 'ct'"""
        )
    before = form_versions()
    run("migrate")
    with pytest.raises(HobitError, match="differs from the installed version 2"):
        start()
    assert (form_versions(), list(old_home.glob("*stud*"))) == (before, [])


@pytest.mark.long
def test_a_trial_that_ran_no_shipped_edition_is_told_what_to_do(old_home, tmp_path):
    with connection.cursor() as cursor:
        cursor.execute(
            """INSERT INTO trial_studyversion (content, installed_at)
               SELECT jsonb_set(content, '{trial,max_subjects}', '201'), now() FROM trial_studyversion"""
        )
    before = form_versions()
    for command in (["migrate"], ["demo", "--no-serve"], ["backup", "--out", tmp_path / "backup"]):
        with pytest.raises(HobitError, match=r"no edition shipped with hobit.*Set HOBIT_STUDY"):
            run(*command)
    with pytest.raises(HobitError, match="Set HOBIT_STUDY"):
        start()
    assert list(old_home.glob("*stud*")) == []
    assert form_versions() == before


@pytest.mark.long
def test_a_folder_of_the_users_is_amended_by_a_restart_and_never_copied(
    old_home, name_study, refreshed, tmp_path
):
    mine = edited(RELEASED / "hobit", tmp_path / "mine", "forms/ct.toml", "version = 1", "version = 2")
    name_study(mine)
    run("migrate")
    assert (form_versions()["ct"], refreshed) == (1, [])
    start()
    assert (form_versions()["ct"], refreshed) == (2, [mine])
    assert (list(old_home.glob("*stud*")), edition_notice()) == ([], "")
    with pytest.raises(HobitError, match="edit that folder and restart"):
        run("adopt_study", "--yes", "--reason", "Newer")


@pytest.mark.long
def test_a_failed_init_leaves_no_study_and_runs_again_with_another(
    empty_home, ready_for_init, name_study, settings
):
    with pytest.raises(HobitError, match="address"):
        run("init", "--email", "nobody")
    assert list(empty_home.glob("*stud*")) == []
    assert not FormVersion.objects.exists()

    # As a kill in the middle of the copy leaves it.
    (folders.write_draft(PACKAGED_STUDY) / "study.toml").unlink()
    name_study(BOOST3)
    assert "BOOST-3 example is set up" in run("init", "--email", "admin@example.invalid")
    assert list(empty_home.glob("*stud*")) == [empty_home / "study"]
    assert digest_of(empty_home / "study") == digest_of(BOOST3)
    assert environment.study(empty_home) == settings.HOBIT_STUDY == empty_home / "study"
    assert (edition_notice(), can_invent_subjects()) == ("", False)

    # Another shipped trial can be asked about, but never installed over this one.
    name_study(PACKAGED_STUDY)
    assert run("check_study").startswith("HOBIT is valid")
    with pytest.raises(HobitError, match=r"is BOOST-3 example\. Unset HOBIT_STUDY"):
        start()


@pytest.mark.long
def test_a_set_up_that_was_killed_after_its_commit_gets_its_copy_next_time(
    empty_home, ready_for_init, name_study, monkeypatch
):
    def die(draft):
        raise KeyboardInterrupt

    name_study(RELEASED / "boost3")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(folders, "put_in_place", die)
        run("init", "--email", "admin@example.invalid")
    name_study(BOOST3)
    resolve_study_folder()
    assert list(empty_home.glob("*stud*")) == [empty_home / "study"]
    assert digest_of(empty_home / "study") == DIGESTS["0.1.0/boost3"]
    assert current_study().trial.name == "BOOST-3 example"


@pytest.mark.long
def test_parts_that_start_together_after_an_upgrade_share_one_copy(old_home, hobit, tmp_path):
    variables = os.environ | {"HOBIT_STUDY": str(PACKAGED_STUDY)}
    logs = {name: tmp_path / name for name in ("web", "beat", "worker")}
    with ExitStack() as stack:
        for name, log in logs.items():
            stack.enter_context(part(name, variables, log))
        for log in logs.values():
            eventually(lambda: re.search("is running", log.read_text()), 180)  # noqa: B023
            assert "newer edition" in log.read_text()
        refused = hobit("adopt_study", "--yes", "--reason", "Newer", env=variables)
        assert refused.returncode == 1 and "Stop it first" in refused.stderr
    assert list(old_home.glob("*stud*")) == [old_home / "study"]
    assert_it_runs_the_first_edition(old_home)


@pytest.mark.long
def test_a_new_demo_has_subjects_and_its_own_copy(empty_home, hobit):
    built = hobit("demo", "--no-serve", "--subjects", "1", env=dict(os.environ))
    assert built.returncode == 0, built.stderr
    assert "newer edition" not in built.stdout
    assert Subject.objects.exclude(enrolled_at=None).count() == 1
    assert digest_of(empty_home / "study") == digest_of(PACKAGED_STUDY)
    resolve_study_folder()
    assert can_invent_subjects()
