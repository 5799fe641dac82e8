"""Three PostgreSQL servers under real Patroni, with one etcd, all on loopback."""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil
import psycopg2
import pytest
import yaml

from hobit.embedded import postgres
from hobit.embedded.binaries import POSTGRESQL
from tests.helpers import eventually
from tests.operations.compose import ROOT, free_port

PREFIX = ROOT / ".failover"
PATRONI = "patroni[etcd3,psycopg2-binary]==4.1.5"
# docs/operating/failover.md gives these. 20 seconds is the shortest lease that Patroni allows.
CLUSTER_SETTINGS = {
    "ttl": 20,
    "loop_wait": 2,
    "retry_timeout": 5,
    "synchronous_mode": True,
    "synchronous_mode_strict": True,
}
NODES = ("one", "two", "three")


def find_programs():
    """The paths of etcd and Patroni. Where the machine has none, the first run installs them."""
    on_path = [shutil.which("etcd"), shutil.which("patroni")]
    if all(on_path):
        return on_path
    programs = PREFIX / "bin"
    if not (programs / "patroni").exists():
        if not shutil.which("micromamba"):
            pytest.skip("Needs etcd and patroni on PATH, or micromamba to install them.")
        # With a Python of its own, because PostgreSQL's account may be unable to read ours.
        packages = ["etcd=3.4", "python=3.11", "pip"]
        shutil.rmtree(PREFIX, ignore_errors=True)
        subprocess.run(
            ["micromamba", "create", "-y", "-q", "-p", PREFIX, "-c", "conda-forge", *packages], check=True
        )
        subprocess.run([programs / "python", "-m", "pip", "install", "-qq", PATRONI], check=True)
    return [programs / "etcd", programs / "patroni"]


class Cluster(ExitStack):
    def __init__(self):
        super().__init__()
        self.etcd, self.patroni = find_programs()
        self.account = postgres.service_account()
        self.ports = {node: free_port() for node in NODES}
        self.password = secrets.token_hex(16)
        self.agents = {}

    def start(self):
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="hobit-patroni-")))
        if self.account:
            os.chown(self.folder, self.account.pw_uid, self.account.pw_gid)
            for folder in (Path(self.patroni).parent, POSTGRESQL.folder()):
                postgres._let_others_reach(folder)
        self.etcd_address = f"127.0.0.1:{free_port()}"
        clients = f"http://{self.etcd_address}"
        peers = f"http://127.0.0.1:{free_port()}"
        self._spawn(
            "etcd",
            [
                self.etcd,
                f"--listen-client-urls={clients}",
                f"--advertise-client-urls={clients}",
                f"--listen-peer-urls={peers}",
                f"--initial-advertise-peer-urls={peers}",
                f"--initial-cluster=default={peers}",
            ],
        )
        for node in NODES:
            (self.folder / f"{node}.yml").write_text(yaml.safe_dump(self._configuration(node)))
            self.callback(self._kill_server, node)
            self.agents[node] = self._spawn(node, [self.patroni, f"{node}.yml"])
        self.wait_for_standbys(len(NODES) - 1)

    def url(self, login, database="trial"):
        hosts = ",".join(f"127.0.0.1:{port}" for port in self.ports.values())
        return f"postgresql://{login}:{self.password}@{hosts}/{database}?target_session_attrs=read-write"

    def query(self, statement, database="trial"):
        """On the leader, as the superuser."""
        with closing(psycopg2.connect(self.url("postgres", database), connect_timeout=3)) as connection:
            connection.autocommit = True
            cursor = connection.cursor()
            cursor.execute(statement)
            return cursor.fetchall() if cursor.description is not None else None

    def leader(self):
        [(port,)] = self.query("SHOW port", "postgres")
        return next(node for node in NODES if self.ports[node] == port)

    def wait_for_standbys(self, count):
        def are_streaming():
            with suppress(psycopg2.OperationalError):
                states = self.query(
                    "SELECT sync_state FROM pg_stat_replication WHERE state = 'streaming'", "postgres"
                )
                return len(states) == count and ("sync",) in states

        eventually(are_streaming)

    def kill(self, node):
        """Patroni and its server at once, with no chance to hand over."""
        self.agents[node].kill()
        self._kill_server(node)

    def _kill_server(self, node):
        with suppress(FileNotFoundError, psutil.NoSuchProcess):
            data = self.folder / node
            master = psutil.Process(int((data / "postmaster.pid").read_text().split()[0]))
            # The number may have passed to another process since this server was killed.
            if master.cwd() == str(data.resolve()):
                master.suspend()
                for process in [*master.children(), master]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()

    def _spawn(self, name, command):
        with (self.folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                command,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env={"PATH": os.defpath, "HOME": str(self.folder)},
                user=self.account and self.account.pw_uid,
                group=self.account and self.account.pw_gid,
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def _configuration(self, node):
        api = f"127.0.0.1:{free_port()}"
        server = f"127.0.0.1:{self.ports[node]}"
        return {
            "scope": "trial",
            "name": node,
            "etcd3": {"hosts": self.etcd_address},
            "restapi": {"listen": api, "connect_address": api},
            "watchdog": {"mode": "off"},
            "bootstrap": {"dcs": CLUSTER_SETTINGS, "initdb": [{"encoding": "UTF8"}, "no-locale", "no-sync"]},
            "postgresql": {
                "listen": server,
                "connect_address": server,
                "data_dir": str(self.folder / node),
                "bin_dir": str(POSTGRESQL.folder()),
                "pgpass": str(self.folder / f"{node}.pgpass"),
                "parameters": {"unix_socket_directories": ""},
                "basebackup": {"checkpoint": "fast"},
                "pg_hba": [f"host {name} all 127.0.0.1/32 scram-sha-256" for name in ("all", "replication")],
                "authentication": {
                    "superuser": {"username": "postgres", "password": self.password},
                    "replication": {"username": "replicator", "password": self.password},
                },
            },
        }
