"""tests/browser/test_real_trial.py has the whole way from `hobit init` to a first subject."""

import io
import os
import re
import subprocess

import pytest
from django.core.management import call_command

from hobit.errors import HobitError
from operations.installation import ready_to_serve, set_up_real_trial
from operations.management.commands import init
from tests.helpers import HOBIT
from tests.hobit.accounts.steps import CHOSEN, give_password, is_signed_in, stranger, with_second_factor


def test_unsafe_settings_stop_init_before_it_creates_anything(hobit, tmp_path):
    result = hobit("init", HOBIT_URL="http://trial.example.invalid")
    assert result.returncode == 1 and "HOBIT_URL is plain HTTP" in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_piped_input_and_no_email_stop_init_before_it_creates_anything(tmp_path):
    result = subprocess.run(
        [HOBIT, "init", "--username", "admin"],
        input="admin\nAdministrator\nadmin@example.invalid\n",
        env=os.environ | {"HOBIT_HOME": str(tmp_path / "data")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert "`hobit init --email ADDRESS`" in result.stderr
    assert list(tmp_path.iterdir()) == []


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_init_asks_a_terminal_for_what_no_flag_gave(monkeypatch):
    monkeypatch.setattr("sys.stdin", Terminal("\n admin@example.invalid \n"))
    details = init._administrator({"username": "first", "name": None, "email": None})
    assert details == {"username": "first", "name": "Administrator", "email": "admin@example.invalid"}


def test_init_takes_the_end_of_a_terminals_input_for_no_answer(monkeypatch):
    monkeypatch.setattr("sys.stdin", Terminal("first\nAdministrator\n"))
    with pytest.raises(HobitError, match="answer or give --email"):
        init._administrator({"username": None, "name": None, "email": None})


def test_unsafe_settings_stop_a_real_trial_from_being_served(real_trial, settings):
    settings.HOBIT_URL = "http://trial.example.invalid"
    with pytest.raises(HobitError, match="HOBIT_URL is plain HTTP"), ready_to_serve():
        pass


def test_a_synthetic_trial_never_becomes_a_real_one(database, settings):
    # init reads the key again. This puts the tests' own back afterward.
    settings.SECRET_KEY = settings.SECRET_KEY
    with pytest.raises(HobitError, match="holds a synthetic trial already"):
        set_up_real_trial(dict)


def test_the_shell_lets_an_administrator_back_in_and_nobody_else(user):
    with_second_factor(user("administrator"))
    call_command("reset_sign_in", "Administrator", stdout=(said := io.StringIO()))
    assert not is_signed_in(give_password("administrator").client)
    assert is_signed_in(stranger().post(re.search(r"/accounts/link/\S+", said.getvalue())[0], CHOSEN).client)
    with pytest.raises(HobitError, match="not an active administrator"):
        call_command("reset_sign_in", "statistician")
