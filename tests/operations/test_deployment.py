"""The Docker files, without Docker. The `long` tests use the real proxy if `caddy` is installed."""

import json
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from urllib.parse import urlsplit

import psycopg2
import pytest
from django.conf import settings
from django.urls import resolve

from hobit.embedded.postgres import DISCREET_LOG
from hobit.serving.children import PARTS
from hobit.trial.study import current_study
from operations.management.commands.serve import Command
from tests.helpers import eventually
from tests.operations.compose import CADDY, OPTIONAL, ROOT, VARIABLE, Stack, services_with
from tests.operations.staff import Browser, enter_patients, stored
from tests.smtp import smtp_server

EXAMPLE = dict(re.findall(r"^(\w+)=(.*)$", (ROOT / ".env.example").read_text(), re.MULTILINE))
SERVICES = services_with(dict.fromkeys(EXAMPLE, "x"))
DOCKERFILE = (ROOT / "Dockerfile").read_text()
OURS = ("web1", "web2", "worker1", "worker2", "simulator", "beat")
MARKER = "-".join(["very", "private"])


def test_each_part_has_a_service_whose_command_the_program_accepts():
    parser = Command().create_parser("hobit", "serve")
    commands = {name: SERVICES[name]["command"] for name in PARTS}
    commands[None] = json.loads(re.search("^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    for part, command in commands.items():
        assert command[:2] == ["hobit", "serve"]
        assert parser.parse_args(command[2:]).only == part


def test_the_proxy_and_the_web_servers_check_use_its_port_and_a_real_route():
    port = SERVICES["web"]["command"][-1]
    address = urlsplit(re.search("http://[^']*", SERVICES["web"]["healthcheck"]["test"][-1])[0])
    assert (str(address.port), resolve(address.path).url_name) == (port, "health_live")
    assert f"reverse_proxy web:{port} " in (ROOT / "deploy" / "Caddyfile").read_text()


def test_every_variable_is_one_that_the_program_reads_and_its_folders_are_volumes():
    files = ("settings.py", "config/environment.py")
    source = "".join((ROOT / "hobit" / name).read_text() for name in files)
    folders = dict(re.findall(r"(HOBIT_\w+)=(\S+)", DOCKERFILE))
    assert set(folders) == {"HOBIT_HOME", "HOBIT_BACKUPS"}
    for part in PARTS:
        assert [name for name in SERVICES[part]["environment"] | folders if f'"{name}"' not in source] == []
        assert {volume.split(":")[1] for volume in SERVICES[part]["volumes"]} == set(folders.values())


def test_no_password_has_a_default_and_the_example_names_each_variable():
    text = (ROOT / "docker-compose.yml").read_text()
    assert {*filter(None, VARIABLE.findall(text)), "POSTGRES_APP_PASSWORD", "HOBIT_BACKUP_KEY"} == set(
        EXAMPLE
    )
    rest = VARIABLE.sub("", text)
    assert {default for _, kind, default in OPTIONAL.findall(rest) if kind == "-"} == {""}
    assert "$" not in OPTIONAL.sub("", rest)
    assert set(EXAMPLE.values()) == {""}


def test_the_parts_serve_under_their_own_login_and_an_env_file_without_it_still_works():
    variables = {name: name.lower() for name in EXAMPLE}
    given = services_with(variables)["web"]["environment"]
    assert given["DATABASE_URL"].startswith("postgresql://hobit_app:postgres_app_password@")
    assert given["DATABASE_OWNER_URL"].startswith("postgresql://hobit:postgres_hobit_password@")
    del variables["POSTGRES_APP_PASSWORD"]
    assert services_with(variables)["web"]["environment"]["DATABASE_URL"] == given["DATABASE_OWNER_URL"]


def test_only_the_proxy_is_published_and_every_service_is_checked_and_has_a_bounded_log():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["proxy"]
    assert [name for name, service in SERVICES.items() if "front" in service["networks"]] == ["web", "proxy"]
    assert all(
        service["healthcheck"]["test"] and service["logging"]["options"]["max-size"]
        for service in SERVICES.values()
    )
    assert set(DISCREET_LOG) <= set(SERVICES["postgres"]["command"])


def test_the_image_is_built_from_the_wheels_sources_and_nothing_else():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    allowed = re.findall("^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    sources = {*wheel["packages"], *wheel["force-include"], "pyproject.toml", "constraints.txt", "README.md"}
    assert set(allowed) == sources


@pytest.fixture
def stack(tmp_path):
    with smtp_server() as mail, Stack(tmp_path, mail.port) as stack:
        mail.start()
        stack.inbox = mail.handler
        stack.start_servers()
        yield stack


def bring_up(stack):
    assert not stack.is_healthy("web1") and not stack.is_healthy("worker1")
    for name in OURS:
        stack.start(name)
    stack.wait_until_healthy(*OURS)
    if CADDY:
        stack.start_proxy()
    assert browser_at(stack, "web1").get("/health/").json()["status"] == "ok"


def browser_at(stack, without_proxy):
    if CADDY:
        return Browser(f"https://{stack.variables['HOBIT_DOMAIN']}", str(stack.certificate))
    return Browser(f"http://127.0.0.1:{stack.ports[without_proxy]}")


def logs_of(stack):
    return "".join(map(stack.log, stack.running))


@pytest.mark.long
def test_a_real_trial_comes_up_healthy_and_no_service_logs_a_link_a_value_or_a_password(stack):
    said = stack.run("web", ["hobit", "init", "--email", "admin@example.invalid"]).stdout
    link = urlsplit(re.search(r"https://\S+", said)[0]).path
    bring_up(stack)
    stack.run("web", ["hobit", "check", "--deploy", "--fail-level", "WARNING"])
    assert stack.query("SELECT rolsuper, rolcreaterole FROM pg_roles WHERE rolname = user") == [
        (False, False)
    ]
    with pytest.raises(psycopg2.DataError, match=MARKER):
        stack.query(f"SELECT '{MARKER}'::integer")

    browser = browser_at(stack, "web1")
    page = browser.get(link)
    assert 'type="password"' in page.text
    assert [stack.stop(name) for name in OURS] == [0] * len(OURS)
    if CADDY:
        assert "Strict-Transport-Security" in page.headers
        assert browser.session.get(page.url + f"?{MARKER}", headers={"Referer": page.url}).status_code == 502
        eventually(lambda: "http.log.error" in stack.log("proxy"))
    passwords = [value for name, value in stack.variables.items() if "PASSWORD" in name]
    secrets = (link.split("/")[-2], MARKER, *passwords)
    assert [secret for secret in secrets if secret in logs_of(stack)] == []


@pytest.mark.long
def test_two_web_servers_and_two_workers_run_one_trial_and_either_can_leave(stack, amend_study):
    amend_study({"burn_in = 11": "burn_in = 2", "burn_in = 6": "burn_in = 1"})
    stack.image["HOBIT_STUDY"] = str(settings.HOBIT_STUDY)
    stack.run("web", ["hobit", "demo", "--no-serve"])
    bring_up(stack)
    password = (stack.folder / "data" / "demo-password").read_text()
    told = {}
    browsers = [browser_at(stack, web).sign_in("coordinator", password) for web in ("web1", "web2") * 2]
    staff = [enter_patients(browser, told) for browser in browsers]
    with ThreadPoolExecutor(len(staff)) as pool:
        list(pool.map(lambda writes: list(islice(writes, 18)), staff))
    eventually(lambda: stack.query("SELECT FROM adaptive_interim WHERE finished_at IS NOT NULL"), 600)
    eventually(lambda: not stack.query("SELECT FROM outbox_mail WHERE sent_at IS NULL"))

    assert (stack.stop("web2"), stack.stop("worker2")) == (0, 0)
    list(islice(staff[0], 6))
    eventually(lambda: not stack.query("SELECT FROM outbox_mail WHERE sent_at IS NULL"))
    assert stored(stack.query, current_study()) == told and len(told) == 13
    assert stack.query("SELECT status, attempts FROM adaptive_interim") == [("published", 1)]
    assert stack.query("SELECT count(*) FROM randomization_allocationvector") == [(1,)]
    [(queued,)] = stack.query("SELECT count(*) FROM outbox_mail")
    assert len(stack.inbox) == len({message["Message-ID"] for message in stack.inbox}) == queued > 13
    for command in (["verify_audit"], ["verify_randomization"], ["backup", "--out", "by-hand"]):
        stack.run("worker", ["hobit", *command])
    assert [study_id for study_id in told if study_id in logs_of(stack)] == []
