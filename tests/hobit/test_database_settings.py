from pathlib import Path
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hobit.config import environment
from hobit.errors import HobitError
from hobit.startup.deployment_checks import deployment_check

HOME = Path("/data")
ADDRESSES = st.tuples(st.sampled_from(["a.invalid", "127.0.0.1", "[::1]"]), st.none() | st.integers(1, 65535))


def configured(**variables):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        return environment.database(HOME)


@given(st.lists(ADDRESSES, min_size=1, max_size=4), st.text("a1é ,:@/?#%[]"))
def test_each_host_keeps_its_port_and_only_a_list_asks_for_the_writable_one(addresses, password):
    listed = ",".join(f"{host}:{port}" if port else host for host, port in addresses)
    found = configured(DATABASE_URL=f"postgresql://web:{quote(password, safe=',')}@{listed}/trial")
    assert (found["USER"], found["PASSWORD"], found["NAME"]) == ("web", password, "trial")
    assert found["HOST"].split(",") == [host.strip("[]") for host, _ in addresses]
    ports = [str(port or "") for _, port in addresses]
    assert found["PORT"] == (",".join(ports) if any(ports) else "")
    assert found["OPTIONS"].get("target_session_attrs") == ("read-write" if len(addresses) > 1 else None)


def test_the_urls_own_options_win():
    found = configured(DATABASE_URL="postgres://web@a.invalid,b.invalid/trial?connect_timeout=7")
    assert found["OPTIONS"]["connect_timeout"] == "7"


@pytest.mark.parametrize(
    ("serving", "owner", "message"),
    [
        ("postgres://web@a.invalid,/trial", "", "empty place"),
        ("postgres://web@a.invalid,b.invalid:x/trial", "", "port in DATABASE_URL"),
        ("postgres://web@[::1/trial", "", "DATABASE_URL should look like"),
        ("postgres://web@a.invalid/", "", "DATABASE_URL should look like"),
        ("postgres://web@a.invalid/trial", "owner", "DATABASE_OWNER_URL should look like"),
        ("postgres://web@a.invalid/trial", "postgres://owner@a.invalid/other", "same hosts, ports and database"),
        ("postgres://a.invalid/trial", "postgres://owner@a.invalid/trial", "should name its user"),
    ],
)  # fmt: skip
def test_a_wrong_url_is_refused_with_its_cause(serving, owner, message):
    with pytest.raises(HobitError, match=message):
        configured(DATABASE_URL=serving, DATABASE_OWNER_URL=owner)


def test_commands_are_the_owner_and_what_serves_is_not_even_told_its_password():
    assert configured()["USER"] == "hobit"
    assert configured(**environment.without_owner({}))["USER"] == "hobit_app"
    both = {
        "DATABASE_URL": "postgres://web:one@a.invalid/trial?sslmode=verify-full",
        "DATABASE_OWNER_URL": "postgres://owner:two@a.invalid/trial",
    }
    owner = configured(**both)
    assert (owner["USER"], owner["OPTIONS"]["sslmode"]) == ("owner", "verify-full")
    assert configured(**environment.without_owner(both))["USER"] == "web"
    assert "two" not in str(environment.without_owner(both))


@pytest.mark.parametrize(("hosts", "is_safe"), [("127.0.0.1,::1", True), ("/run,b.invalid", False)])
def test_one_remote_host_in_a_list_needs_a_word_on_encryption(hosts, is_safe, settings, monkeypatch):
    monkeypatch.setitem(settings.DATABASES["default"], "HOST", hosts)
    assert any("sslmode" in message.msg for message in deployment_check()) is not is_safe
