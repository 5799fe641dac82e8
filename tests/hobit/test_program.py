"""The `hobit` program as a whole: its messages, its services and what it leaves behind."""

import socket
import subprocess
import sys

import psutil
import pytest

from hobit.config import environment
from hobit.embedded import services
from hobit.embedded.postgres import Postgres, service_account
from hobit.errors import HobitError


def test_the_overview_lists_the_trials_commands(hobit):
    listed = [line.split()[0] for line in hobit().stdout.splitlines()[2:]]
    assert {"analyze", "check_study", "demo", "report", "verify_randomization"} <= set(listed)


def test_a_command_that_finds_no_trial_says_so_and_creates_nothing(hobit, tmp_path):
    result = hobit("verify_randomization")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith("There is no trial in")
    assert list(tmp_path.iterdir()) == []


def test_without_pango_the_demo_says_what_to_install(hobit, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import cffi\nreal = cffi.FFI.dlopen\n"
        "cffi.FFI.dlopen = lambda self, name, *rest: real(self, name.replace('pango', 'absent'), *rest)\n"
    )
    result = hobit("demo", PYTHONPATH=str(tmp_path))
    assert (result.returncode, result.stdout) == (1, "")
    assert "apt-get install libpango-1.0-0" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_port_in_use_is_reported_before_anything_is_built(hobit, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = hobit("demo", "--port", taken.getsockname()[1])
    assert result.returncode == 1
    assert "Choose another with --port" in result.stderr
    assert not (tmp_path / "data" / "postgres").exists()


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("DATABASE_URL", "mysql://x/y"),
        ("DATABASE_URL", "postgres://x:port/y"),
        ("SMTP_URL", "x"),
        ("HOBIT_URL", "trial.example.org"),
    ],
)
def test_a_malformed_setting_is_named(hobit, variable, value):
    result = hobit("check_study", **{variable: value})
    assert result.returncode == 1
    assert variable in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_a_data_folder_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(HobitError, match="Cannot use"):
        services.prepare_home(tmp_path / "file")


def test_services_run_until_their_last_user_leaves_and_survive_a_kill(tmp_path):
    home = tmp_path / ("a long name, with 'quotes' and é " * 3)
    postgres = Postgres(home, environment.socket_folder(home))
    with services.running(home):
        with services.running(home):
            assert postgres.is_running()
        assert postgres.is_running()
        master = psutil.Process(int((postgres.data / "postmaster.pid").read_text().split()[0]))
        family = [master, *master.children()]
        for process in family:
            process.kill()
        psutil.wait_procs(family, timeout=10)
        services.start_missing(home)
        assert postgres.is_running()
        assert postgres.sockets.stat().st_mode & 0o077 == 0
    assert not postgres.is_running()
    assert list(postgres.sockets.iterdir()) == []


@pytest.mark.long
def test_postgresql_restarts_although_a_busy_child_outlived_it_and_its_number_is_taken(tmp_path):
    postgres = Postgres(tmp_path, environment.socket_folder(tmp_path))
    with services.running(tmp_path):
        file = postgres.data / "postmaster.pid"
        number, rest = file.read_text().split("\n", 1)
        master = psutil.Process(int(number))
        orphan = master.children()[0]
        orphan.suspend()
        master.kill()
        psutil.wait_procs([master], timeout=10)
        account = service_account()
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE, user=account and account.pw_uid) as bystander:
            file.write_text(f"{bystander.pid}\n{rest}")
            services.start_missing(tmp_path)
            assert postgres.is_running() and bystander.poll() is None
        assert psutil.wait_procs([orphan], timeout=10)[1] == []


def test_a_web_worker_loads_no_heavy_library(committing):
    heavy = "{'pymc', 'numba', 'matplotlib', 'weasyprint', 'scipy.stats', 'pandas'}"
    script = f"import sys, hobit.wsgi, hobit.urls; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], env=committing, text=True) == "[]\n"
