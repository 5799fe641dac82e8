"""Which build of PostgreSQL and Redis the embedded services run."""

import os
from contextlib import closing
from dataclasses import replace
from unittest.mock import patch

import psycopg2
import pytest

from hobit.config import environment
from hobit.embedded import binaries, services
from hobit.embedded.binaries import REDIS, VALKEY, Server, find_broker
from hobit.errors import HobitError

POSTGRESQL = replace(binaries.POSTGRESQL, folders_off_path=())


def build(folder, says, programs=POSTGRESQL.programs):
    folder.mkdir()
    for name in programs:
        (folder / name).write_text(f"#!/bin/sh\necho '{says}'\n")
        (folder / name).chmod(0o755)
    return folder


def test_the_first_suitable_build_on_the_path_is_preferred_to_the_wheel(tmp_path, monkeypatch):
    suitable = "postgres (PostgreSQL) 16.4 (Debian 16.4-1.pgdg120+2)"
    build(tmp_path / "relative", suitable)
    unsuitable = [
        "relative",
        tmp_path / "missing",
        build(tmp_path / "older", "postgres (PostgreSQL) 15.16"),
        build(tmp_path / "newer", "postgres (PostgreSQL) 17.0"),
        build(tmp_path / "broken", ""),
        build(tmp_path / "partial", suitable, ["postgres"]),
    ]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, unsuitable)))
    assert POSTGRESQL.folder() == POSTGRESQL.shipped_folder()
    off_path = build(tmp_path / "debian", suitable)
    debian = replace(POSTGRESQL, folders_off_path=(str(off_path),))
    assert debian.folder() == off_path
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, [*unsuitable, build(tmp_path / "own", suitable)])))
    assert (debian.folder(), debian.version()) == (tmp_path / "own", "16.4")


def test_the_wheels_copy_among_pythons_scripts_does_not_hide_the_machines_redis(tmp_path, monkeypatch):
    scripts = build(tmp_path / "scripts", "Redis server v=6.2.14 sha=0", REDIS.programs)
    own = build(tmp_path / "own", "Redis server v=7.0.15 sha=0", REDIS.programs)
    monkeypatch.setenv("PATH", f"{scripts}{os.pathsep}{own}")
    with patch("sysconfig.get_path", return_value=str(scripts)):
        assert (REDIS.folder(), REDIS.version()) == (own, "7.0.15")


def test_with_no_build_at_all_the_error_says_what_to_do(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(HobitError, match=r"absent_wheel is missing or lacks postgres.*DATABASE_URL"):
        replace(POSTGRESQL, package="absent_wheel").folder()


def test_either_of_the_machines_brokers_comes_before_a_wheels(tmp_path, monkeypatch):
    valkey = build(tmp_path / "valkey", "Valkey server v=8.1.1 sha=0", VALKEY.programs)
    redis = build(tmp_path / "redis", "Redis server v=8.0.2 sha=0", REDIS.programs)
    monkeypatch.setenv("PATH", str(valkey))
    assert find_broker().program() == valkey / "valkey-server"
    monkeypatch.setenv("PATH", f"{valkey}{os.pathsep}{redis}")
    assert find_broker().program() == redis / "redis-server"


def test_with_no_broker_at_all_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(binaries, "find_spec", lambda package: None)
    with pytest.raises(HobitError, match=r"apt-get install redis-server.*REDIS_URL"):
        find_broker()


@pytest.mark.parametrize("made_by_the_wheels", [True, False])
def test_a_data_folder_opens_under_either_build(tmp_path, made_by_the_wheels):
    """On a machine with no build of its own, both are the wheels'."""

    def ask(statement, *, wheels):
        own_folder = (lambda server: None) if wheels else Server.own_folder
        where = {"host": environment.socket_folder(tmp_path), "user": environment.EMBEDDED_NAME}
        with (
            patch.object(Server, "own_folder", own_folder),
            services.running(tmp_path),
            closing(psycopg2.connect(**where)) as connection,
            connection,
        ):
            cursor = connection.cursor()
            cursor.execute(statement)
            return cursor.fetchall()

    write = "CREATE TABLE t (x text PRIMARY KEY); INSERT INTO t VALUES ('zoë') RETURNING x"
    ask(write, wheels=made_by_the_wheels)
    assert ask("SELECT x FROM t WHERE x = 'zoë'", wheels=not made_by_the_wheels) == [("zoë",)]
