import os
import subprocess
import sys

import pytest
from django.test import Client

from crfs.models import Attestation, Lock, Record
from hobit import clock
from hobit.accounts.models import User
from hobit.audit.actions import shell_user
from hobit.audit.models import AuditEntry
from hobit.config.environment import PACKAGED_STUDY, SHIPPED_STUDIES
from hobit.errors import HobitError
from hobit.serving import server
from hobit.trial.study import current_study
from operations.editions import adopting
from operations.editions.folders import digest_of
from operations.editions.shipped import edition_notice
from tests.operations.editions.steps import RELEASED, edited, form_versions, run

OLD = RELEASED / "hobit"
ADOPT = ("--yes", "--reason", "Amendment <3>")


@pytest.fixture
def upgraded(old_home):
    run("migrate")
    return old_home


def state_of(home):
    names = sorted(path.name for path in home.glob("*stud*"))
    return names, digest_of(home / "study"), form_versions(), AuditEntry.objects.count()


def page(address, username):
    client = Client(HTTP_HOST="localhost")
    client.force_login(User.objects.get(username=username))
    return client.get(address).text


def test_a_person_previews_and_adopts_the_new_edition_and_the_trail_says_who_and_why(upgraded):
    details = page("/health/details/", "administrator")
    assert "Study edition" in details and "hobit adopt_study" in details
    assert "edition" not in Client(HTTP_HOST="localhost").get("/health/").text

    before = state_of(upgraded)
    with server.claim(0, only="beat"):
        previewed = run("adopt_study", "--reason", "Only looking")
    assert "forms/consent.toml: “Consent” goes from version 1 to 2" in previewed
    assert "forms/consent_log.toml: new form" in previewed
    assert state_of(upgraded) == before

    run("adopt_study", *ADOPT)
    assert (form_versions()["consent"], form_versions()["consent_log"]) == (2, 1)
    assert current_study().visit("contacts") is not None
    event = AuditEntry.objects.get(operation="study_adopted")
    assert (event.actor, event.reason) == (shell_user().audit_name, "Amendment <3>")
    assert event.new["sha256_after"] == digest_of(upgraded / "study") == digest_of(PACKAGED_STUDY)
    earlier = upgraded / event.new["earlier_study_kept_in"]
    assert event.new["sha256_before"] == digest_of(earlier) == digest_of(OLD)
    assert "consent version 2" in event.new["forms_installed"]
    trail = page("/audit/?user=shell:", "data-manager")
    assert "Study adopted" in trail and "Amendment &lt;3&gt;" in trail and digest_of(OLD) in trail

    assert {record.version.number for record in Record.objects.all()} == {1}
    assert Attestation.objects.get().holds_for(Record.objects.get(form="baseline_risk"))
    assert "entries are intact" in run("verify_audit")
    after = state_of(upgraded)
    assert "nothing to adopt" in run("adopt_study", *ADOPT)
    assert state_of(upgraded) == after


@pytest.mark.long
def test_a_refused_adoption_changes_nothing(upgraded, tmp_path, monkeypatch):
    def refused(message, *arguments):
        before = state_of(upgraded)
        with pytest.raises(HobitError, match=message):
            run("adopt_study", *arguments)
        assert state_of(upgraded) == before

    refused("Give the reason", "--yes", "--reason", " \u200b")
    refused("Shorten the reason", "--yes", "--reason", "x" * 2001)
    refused("is not a folder", tmp_path / "absent", *ADOPT)
    refused("another trial: it is BOOST-3", SHIPPED_STUDIES / "boost3", *ADOPT)
    refused("unknown key", edited(OLD, tmp_path / "a", "study.toml", "[trial]", "[trial]\nx = 1"), *ADOPT)
    refused("cannot change once", edited(OLD, tmp_path / "b", "study.toml", "= 4.16", "= 4.17"), *ADOPT)
    same_version = edited(OLD, tmp_path / "c", "forms/ct.toml", 'title = "', 'title = "New ')
    refused("set version = 2", same_version)
    refused("set version = 2", same_version, *ADOPT)
    with server.claim(0, only="worker"):
        refused("Stop it first", *ADOPT)

    def fail():
        raise HobitError(f"Failed at the last step, with {current_study().visit('contacts').name}")

    with monkeypatch.context() as patch:
        patch.setattr(adopting, "refresh_derived_data", fail)
        refused("last step, with contacts", *ADOPT)

    data_manager = User.objects.get(username="data-manager")
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=data_manager)
    refused("final lock", *ADOPT)


@pytest.mark.parametrize(("version", "is_newer"), [(1, True), (99, False)])
@pytest.mark.long
def test_an_amended_copy_hears_of_the_shipped_edition_only_if_that_has_a_later_form(
    home, settings, version, is_newer
):
    settings.HOBIT_STUDY = edited(
        PACKAGED_STUDY, home / "study", "forms/consent.toml", "version = 2", f"version = {version}"
    )
    assert bool(edition_notice()) is is_newer


KILLED = """
import os, pathlib, sys
from hobit.cli import main

step = sys.argv.pop()
rename = pathlib.Path.rename

def rename_or_die(path, target):
    if step == "before the swap" and path.name == "study" or step == "mid-swap" and target.name == "study":
        os._exit(9)
    return rename(path, target)

pathlib.Path.rename = rename_or_die
if step == "before the commit":
    import django
    django.setup()
    from operations.editions import adopting
    adopting.refresh_derived_data = lambda: os._exit(9)
main()
"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("step", "edition", "version"),
    [("before the commit", OLD, 1), ("before the swap", PACKAGED_STUDY, 2), ("mid-swap", PACKAGED_STUDY, 2)],
    ids=["before the commit", "before the swap", "mid-swap"],
)
def test_after_a_killed_adoption_the_folder_follows_the_database(upgraded, hobit, step, edition, version):
    variables = os.environ | {"DJANGO_SETTINGS_MODULE": "hobit.settings"}
    killed = subprocess.run([sys.executable, "-c", KILLED, "adopt_study", *ADOPT, step], env=variables)
    assert killed.returncode == 9
    assert len(list(upgraded.glob(".study-*"))) == 1

    assert hobit("verify_randomization", env=variables).returncode == 0
    assert (digest_of(upgraded / "study"), form_versions()["consent"]) == (digest_of(edition), version)
    assert list(upgraded.glob(".study-*")) == []
    kept = [digest_of(folder) for folder in upgraded.glob("earlier-studies/*")]
    assert kept == [digest_of(OLD)] * AuditEntry.objects.filter(operation="study_adopted").count()
    assert "entries are intact" in run("verify_audit")
