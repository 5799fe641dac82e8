"""Exports from the browser: who gets what."""

import io
import json
import zipfile
from datetime import timedelta

import pytest
import time_machine

from crfs.models import Lock
from exchange import tasks
from exchange.exports import spool
from exchange.models import Export, ExportPart
from hobit import clock
from hobit.accounts.actions import grant_role, revoke_role
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER, acting, shell_user
from hobit.audit.models import AuditEntry
from hobit.trial.models import Site
from tests.exchange.conftest import rows_in
from tests.helpers import at_once, enroll, save


def fetched(client, kind="csv"):
    client.post("/data/exports/", {"format": kind})
    tasks.run_exports()
    answer = client.get(f"/data/exports/{Export.objects.latest('pk').pk}.zip")
    archive = zipfile.ZipFile(io.BytesIO(b"".join(answer.streaming_content)))
    return {name: archive.read(name).decode("utf-8-sig") for name in archive.namelist()}


def test_only_the_statistician_exports_arms_before_the_final_lock(subject, coordinator, browse, user):
    save(subject, "day1", "hourly", {"icp_monitored": "1"}, coordinator, submit=False)
    manager = browse("data_manager")
    blind = fetched(manager)
    full = fetched(browse("statistician"))
    assert {"hourly.csv", "session.csv", "_cases.csv", "_subject_table.csv"} <= full.keys() - blind.keys()
    assert ("_arm" in full["_subjects.csv"], "_arm" in blind["_subjects.csv"]) == (True, False)
    assert manager.post("/data/exports/", {"format": "subjects"}).status_code == 403
    assert AuditEntry.objects.filter(operation="download").count() == 2

    with acting(WORKER):
        Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    assert fetched(manager).keys() == full.keys()


@pytest.mark.parametrize("kind", ["csv", "odm"])
def test_an_investigator_exports_only_their_own_site(kind, subject, user, browse):
    other = enroll(user("coordinator2")).subject
    files = fetched(browse("investigator2"), kind)
    everything = "".join(files.values())
    assert (other.study_id in everything, subject.study_id in everything) == (True, False)
    assert json.loads(files["_manifest.json"])["sites"] == [2]


def test_a_file_is_its_askers_alone_while_they_keep_their_roles_and_for_a_week(subject, browse, user):
    grant = grant_role(
        user=user("investigator"), role=Role.INVESTIGATOR, site=Site.objects.get(number=2), by=shell_user()
    )
    fetched(client := browse("investigator"))
    address = f"/data/exports/{Export.objects.get().pk}.zip"
    assert browse("statistician").get(address).status_code == 404
    assert address in client.get("/data/").text
    revoke_role(grant=grant, reason="Left", by=shell_user())
    assert client.get(address).status_code == 404 and address not in client.get("/data/").text

    with time_machine.travel(clock.now() + timedelta(days=7, minutes=1)):
        tasks.run_exports()
    assert not ExportPart.objects.exists() and "No longer kept" in client.get("/data/").text


def test_a_failed_export_says_so_and_a_double_click_makes_one(browse, monkeypatch):
    monkeypatch.setattr(tasks, "write_export", lambda *_: 1 / 0)
    client = browse("data_manager")
    for _ in range(2):
        client.post("/data/exports/", {"format": "xlsx"})
    tasks.run_exports()
    assert Export.objects.count() == 1 and "It raised ZeroDivisionError" in client.get("/data/").text


def test_what_is_saved_during_an_export_is_in_none_of_its_files(
    committing, subject, coordinator, export, monkeypatch
):
    def read_after_a_save(*arguments):
        at_once([lambda: save(enroll(coordinator).subject, "day1", "labs", {"labs_done": "0"}, coordinator)])
        at_once([lambda: save(subject, "day1", "labs", {"labs_done": "0"}, coordinator)])
        monkeypatch.undo()
        return spool.casebooks_in(*arguments)

    monkeypatch.setattr(spool, "casebooks_in", read_after_a_save)
    counts = [
        [len(rows_in(folder / f"{name}.csv")) for name in ("_subjects", "labs", "_subject_table")]
        for folder in (export("csv"), export("csv"))
    ]
    assert counts == [[1, 0, 1], [2, 2, 2]]
