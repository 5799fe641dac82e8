"""Runs the services of docker-compose.yml as plain processes. Only addresses and folders are changed."""

import os
import re
import secrets
import shlex
import shutil
import socket
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import psycopg2
import yaml

from hobit.embedded import postgres
from hobit.embedded.binaries import POSTGRESQL, REDIS
from tests.helpers import HOBIT, eventually

ROOT = Path(__file__).parents[2]
VARIABLE = re.compile(r"\$\$|\$\{(\w+):\?[^}]*\}")
OPTIONAL = re.compile(r"\$\{(\w+):([-+])([^${}]*)\}")
CADDY = shutil.which("caddy")
# A certificate from the proxy's own authority, which nothing but the test's client trusts.
LOCAL_ONLY = "local_certs\nskip_install_trust\ndefault_bind 127.0.0.1\nauto_https disable_redirects\n"


def services_with(variables):
    def optional(found):
        name, kind, text = found.groups()
        if kind == "-":
            return variables.get(name) or text
        return text if variables.get(name) else ""

    text = (ROOT / "docker-compose.yml").read_text()
    text = VARIABLE.sub(lambda found: variables[found[1]] if found[1] else "$", text)
    return yaml.safe_load(OPTIONAL.sub(optional, text))["services"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


class Stack(ExitStack):
    def __init__(self, folder, smtp_port):
        super().__init__()
        self.folder = folder
        self.running = {}
        self.ports = {name: free_port() for name in ("postgres", "redis", "web1", "web2", "proxy")}
        self.variables = {
            "HOBIT_DOMAIN": f"localhost:{self.ports['proxy']}",
            "SMTP_URL": f"smtp://127.0.0.1:{smtp_port}",
            "HOBIT_MAIL_FROM": "trial@example.invalid",
            "HOBIT_BACKUP_KEY": "age1xyktyfqw8hudw3jq7apu58vt6qlgmyprusvsf4njk6muja849atqfqmag0",
            **{
                f"{name}_PASSWORD": secrets.token_hex(32)
                for name in ("POSTGRES_SUPERUSER", "POSTGRES_HOBIT", "POSTGRES_APP", "REDIS")
            },
        }
        self.services = services_with(self.variables)
        programs = [POSTGRESQL.folder(), REDIS.folder(), Path(HOBIT).parent]
        self.image = {
            "PATH": os.pathsep.join([*map(str, programs), os.environ["PATH"]]),
            "PYTHONPATH": os.environ.get("PYTHONPATH", ""),
            "HOME": os.environ["HOME"],
            "HOBIT_HOME": str(folder / "data"),
            "HOBIT_BACKUPS": str(folder / "backups"),
            "PGDATA": str(folder / "postgres" / "data"),
            "XDG_DATA_HOME": str(folder / "proxy"),
            "XDG_CONFIG_HOME": str(folder / "proxy"),
        }

    @property
    def certificate(self):
        return self.folder / "proxy/caddy/pki/authorities/local/root.crt"

    def start_servers(self):
        (data := self.folder / "postgres").mkdir()
        if account := postgres.service_account():
            os.chown(data, account.pw_uid, account.pw_gid)
            for folder in (data, POSTGRESQL.folder()):
                postgres._let_others_reach(folder)
        # What the image's entry point does with a new volume.
        options = shlex.split(self.services["postgres"]["environment"]["POSTGRES_INITDB_ARGS"])
        password = self.variables["POSTGRES_SUPERUSER_PASSWORD"]
        port = self.ports["postgres"]
        (data / "password").write_text(password)
        self.run("postgres", ["initdb", "--username", "postgres", "--pwfile", data / "password", *options])
        self.start("postgres", ["-h", "127.0.0.1", "-p", port, "-k", ""])
        self.start("redis", ["--bind", "127.0.0.1", "--port", self.ports["redis"]])
        self.wait_until_healthy("postgres", "redis")
        script = "".join(file.read_text() for file in sorted(ROOT.glob("deploy/*.sql")))
        self.run(
            "postgres",
            ["psql", f"postgresql://postgres:{password}@127.0.0.1:{port}", "-v", "ON_ERROR_STOP=1"],
            text=script,
        )

    def start_proxy(self):
        text = (ROOT / "deploy" / "Caddyfile").read_text().replace("{\n", "{\n" + LOCAL_ONLY, 1)
        both = " ".join(f"127.0.0.1:{self.ports[name]}" for name in ("web1", "web2"))
        (self.folder / "Caddyfile").write_text(text.replace("web:8000", both))
        self.start("proxy")
        eventually(lambda: "certificate obtained" in self.log("proxy"))

    def start(self, name, more=()):
        command = [*self._here(name, self._service(name)["command"]), *more]
        with (self.folder / f"{name}.log").open("a") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, **self._options(name))
        self.running[name] = process
        self.callback(self._stop, process)

    def stop(self, name):
        return self._stop(self.running[name])

    def run(self, name, command, *, check=True, text=""):
        """As `docker compose run` does."""
        result = subprocess.run(
            command, input=text, capture_output=True, text=True, timeout=300, **self._options(name)
        )
        assert not (check and result.returncode), result.stderr
        return result

    def is_healthy(self, name):
        kind, *words = self._here(name, self._service(name)["healthcheck"]["test"])
        return not self.run(name, words if kind == "CMD" else ["sh", "-c", *words], check=False).returncode

    def wait_until_healthy(self, *names):
        for name in names:
            eventually(lambda: self.running[name].poll() is not None or self.is_healthy(name))  # noqa: B023
            assert self.running[name].poll() is None, self.log(name)

    def query(self, statement):
        """As the web server's database user."""
        with closing(psycopg2.connect(self._options("worker")["env"]["DATABASE_URL"])) as connection:
            cursor = connection.cursor()
            cursor.execute(statement)
            return cursor.fetchall()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def _service(self, name):
        return self.services[name.rstrip("12")]

    def _here(self, name, words):
        changes = {"0.0.0.0": "127.0.0.1", "/etc/caddy": str(self.folder)}
        changes |= {"@postgres:": "@127.0.0.1:", "@redis:": "@127.0.0.1:"}
        changes |= {"5432": self.ports["postgres"], "6379": self.ports["redis"], "8000": self.ports.get(name)}
        # Whole numbers only, because a password can hold the same digits.
        pattern = "|".join(rf"\b{old}\b" if old.isdecimal() else re.escape(old) for old in changes)
        return [re.sub(pattern, lambda found: changes[found[0]], word) for word in words]

    def _options(self, name):
        given = self._service(name).get("environment", {})
        account = postgres.service_account() if name == "postgres" else None
        return {
            "env": self.image | dict(zip(given, self._here(name, given.values()), strict=True)),
            "cwd": self.folder,
            "user": account and account.pw_uid,
            "group": account and account.pw_gid,
        }

    def _stop(self, process):
        process.terminate()
        return process.wait(60)
