"""Each check of a fault run can fail, and its faults are what they claim to be."""

import errno
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from types import SimpleNamespace

import psutil
import pytest
import requests

from tests.helpers import eventually
from tests.operations.faults.disk import SizeLimit, Tmpfs, fillable_disk
from tests.operations.faults.injector import Injector
from tests.operations.faults.plan import FREEZE, LONG_FREEZE, Fault, deck, plan
from tests.operations.faults.report import Report
from tests.operations.faults.wire import CUTS, Wire
from tests.operations.staff import RANDOMIZE_SECONDS, Told, Wait

PARTS = ["beat", "postgres", "redis", "web", "worker"]
MET_BOTH = {"arm": "A", "envelope": 1, "arms_met": {"A", "B"}, "saw_draw": True}
SILENCE = Wait(is_randomize=True, start=10, end=30, status=None, gave_up=True)


@pytest.mark.parametrize(
    ("told", "stored", "failure"),
    [
        (Told(), None, "Lost: P screened"),
        (Told("A"), Told(), "Lost: P assigned A by a draw"),
        (Told("A"), Told("B"), "Lost: P assigned A by a draw"),
        (Told("A", envelope=1), Told("A"), "Lost: P assigned A by envelope 1"),
        (Told(years=["11", "12"]), Told(years=["11"]), "Lost: P education 12"),
        (
            Told(deviations=["ct"]),
            Told(deviations=["ct", "ct"]),
            "Stored but not acknowledged: P deviation ct",
        ),
        (Told("A", arms_met={"A", "B"}), Told("A"), "Shown two arms: P"),
        (Told(**MET_BOTH), Told("A", envelope=1), "Shown two arms: P"),
    ],
)
def test_a_lost_or_doubled_write_or_a_second_arm_fails_the_run(told, stored, failure):
    assert failure in Report({"P": told}, {"P": stored} if stored else {}).failures
    assert Report({"P": Told("A")}, {"P": Told("A")}).failures == []


def test_silence_from_randomize_fails_the_run_unless_the_web_server_was_frozen_or_dead():
    answered = Wait(is_randomize=False, start=2, end=3, status=200, gave_up=False)
    waits = [answered, SILENCE]
    assert Report({}, {}, waits=waits, web_freezes=[(5, 20)]).failures == []
    assert Report({}, {}, waits=waits, web_kills=[9]).failures == []
    [failure] = Report({}, {}, waits=waits, web_freezes=[(9, 11)], web_kills=[1]).failures
    assert "no answer in 20 s" in failure


def test_a_failed_command_or_a_complaint_fails_the_run():
    report = Report({}, {}, verified={"verify_audit": "exit 1", "verify_status": ""}, problems=["403"])
    assert report.failures == ["verify_audit failed: exit 1", "403"]


def test_a_seed_fixes_the_plan_and_few_faults_are_long():
    faults = plan(1, 1000, PARTS)
    assert faults == plan(1, 1000, PARTS) != plan(2, 1000, PARTS)
    assert {(fault.kind, fault.part) for fault in faults[:40]} == {*deck(PARTS), (LONG_FREEZE, "postgres")}
    assert sum(fault.seconds > RANDOMIZE_SECONDS for fault in faults) == 8


def test_a_freeze_is_thawed_when_the_run_is_interrupted():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        process = psutil.Process(child.pid)
        with pytest.raises(KeyboardInterrupt), Injector(None, None, None) as injector:
            assert injector.inject(Fault(FREEZE, "cat", seconds=600), [process])
            eventually(lambda: process.status() == psutil.STATUS_STOPPED, 5)
            raise KeyboardInterrupt
        eventually(lambda: process.status() != psutil.STATUS_STOPPED, 5)


def test_the_full_disk_refuses_a_write_until_it_is_freed(tmp_path):
    home = tmp_path / "disk" / "data"
    with fillable_disk(SimpleNamespace(home=home)) as disk:
        if not isinstance(disk, Tmpfs):
            pytest.skip("This user may not mount a tmpfs.")
        assert disk.fill()
        with pytest.raises(OSError) as error:
            home.write_text("x")
        assert error.value.errno == errno.ENOSPC
        disk.free()
        home.write_text("x")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux sets another process's limits.")
def test_the_size_limit_refuses_a_write_until_it_is_lifted(tmp_path):
    for is_lifted in (False, True):
        with subprocess.Popen(
            ["tee", tmp_path / "file"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as child:
            disk = SizeLimit(SimpleNamespace(processes=lambda: [psutil.Process(child.pid)]))
            assert disk.fill()
            if is_lifted:
                disk.free()
            child.communicate(b"x")
        assert (tmp_path / "file").read_text() == ("x" if is_lifted else "")


class _Page(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", "200000")
        self.end_headers()
        self.wfile.write(bytes(200000))


@pytest.mark.long
@pytest.mark.parametrize("where", CUTS)
def test_a_cut_fails_one_request_and_no_more(where):
    with HTTPServer(("127.0.0.1", 0), _Page) as web, Wire(f"http://127.0.0.1:{web.server_port}") as wire:
        Thread(target=web.serve_forever, daemon=True).start()
        session = requests.Session()
        session.trust_env = False
        assert not wire.cut(where, seconds=0)
        Thread(target=wire.cut, args=[where, 10]).start()
        with pytest.raises(requests.RequestException):
            eventually(lambda: not session.get(wire.address).ok, 10)
        assert len(session.get(wire.address).content) == 200000
        web.shutdown()
