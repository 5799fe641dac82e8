"""Each quick way gives what the plain way gives."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import markupsafe
import pytest
from django.contrib.sessions.backends.db import SessionStore
from django.contrib.sessions.models import Session
from django.http import Http404
from django.utils import timezone
from django.utils.safestring import SafeString
from hypothesis import given
from hypothesis import strategies as st

from crfs.entry.dates import parse_date
from crfs.expressions.values import tidy
from hobit.accounts.backends import Accounts
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.common.numbers import parse_number
from hobit.common.text import clean_text
from hobit.documents.charts import Chart
from hobit.documents.jinja import draw
from hobit.trial.models import Subject
from hobit.trial.selectors import subject_or_404, subjects_for
from hobit.trial.times import instants_at
from monitoring.selectors.verification import first_subjects, is_first_subject
from tests.helpers import enroll, screen


def columns(row):
    return {field.attname: getattr(row, field.attname) for field in row._meta.concrete_fields}


def test_one_subject_is_found_exactly_when_it_is_among_the_users_subjects(user):
    patients = [enroll(user("coordinator")).subject, enroll(user("coordinator2")).subject]
    patients.append(screen(user("coordinator")))
    outcomes = set()
    for account in User.objects.all():
        for permission in (Permission.VIEW_SUBJECTS, Permission.VIEW_ARM, Permission.SIGN, Permission.LOCK):
            reached = set(subjects_for(account, permission))
            for patient in patients:
                outcomes.add(patient in reached)
                if patient in reached:
                    assert subject_or_404(account, patient.study_id, permission) == patient
                else:
                    with pytest.raises(Http404):
                        subject_or_404(account, patient.study_id, permission)
    assert outcomes == {True, False}


def test_a_first_subject_is_the_same_alone_as_in_the_list(user):
    screen(user("coordinator")), screen(user("coordinator3"))
    for name in ("coordinator", "coordinator2", "coordinator"):
        enroll(user(name))
    assert set(filter(is_first_subject, Subject.objects.all())) == set(first_subjects())
    assert len(first_subjects()) == 2


def test_a_session_that_has_expired_is_empty_and_gives_up_its_key(database):
    stored = SessionStore()
    stored["seen"] = 1
    stored.create()
    assert SessionStore(stored.session_key).load() == {"seen": 1}
    Session.objects.update(expire_date=timezone.now() - timedelta(seconds=1))
    expired = SessionStore(stored.session_key)
    assert (expired.load(), expired.session_key) == ({}, None)


def test_the_signed_in_user_has_only_current_roles_and_must_be_active(coordinator):
    assert Accounts().get_user(coordinator.pk).current_grants == list(coordinator.grants.all())
    User.objects.filter(pk=coordinator.pk).update(is_active=False)
    assert Accounts().get_user(coordinator.pk) is None
    coordinator.grants.update(revoked_at=timezone.now())
    assert Accounts().get_user(coordinator.pk) is None
    User.objects.filter(pk=coordinator.pk).update(is_active=True)
    assert Accounts().get_user(coordinator.pk).current_grants == []


@given(st.text("a <>&'\"{}%é\n") | st.text())
def test_jinja_escapes_all_text_but_what_is_marked_safe(text):
    def drawn(description):
        return draw("parts/chart.jinja", chart=Chart(description, (0, 1), (0, 1)), with_key=False)

    assert f'aria-label="{markupsafe.escape(text)}">' in drawn(text)
    assert f'aria-label="{text}">' in drawn(SafeString(text))


@given(st.from_regex(r"[0-9]{1,10}(\.[0-9]{1,4})?", fullmatch=True), st.sampled_from([None, ".", ","]))
def test_a_usual_number_reads_as_it_does_between_spaces(text, mark):
    assert str(parse_number(text, decimal_mark=mark)) == str(parse_number(f" {text} ", decimal_mark=mark))


@given(st.integers(1890, 2210), st.integers(0, 13), st.integers(0, 32))
def test_a_pickers_date_reads_as_it_does_with_slashes(year, month, day):
    def reading(mark):
        try:
            return parse_date(f"{year}{mark}{month:02}{mark}{day:02}")
        except ValueError:
            return None

    assert reading("-") == reading("/")
    assert reading("-") is None or reading("-") == date(year, month, day)


@given(st.text() | st.text("a \t\r\n\0\x7f\u200b\ufeff\xa0"))
def test_printable_text_is_cleaned_as_it_is_beside_an_invisible_mark(text):
    assert clean_text(text) == clean_text(f"{text}\u200b")


@given(st.integers(-999, 999), st.integers(-12, 12))
def test_a_tidy_number_keeps_its_value_and_has_no_positive_exponent(digits, exponent):
    number = Decimal(digits).scaleb(exponent)
    assert tidy(number) == number and tidy(number).as_tuple().exponent <= 0


@pytest.mark.parametrize("name", ["America/Chicago", "America/St_Johns", "Australia/Lord_Howe"])
def test_each_half_hour_of_a_year_is_found_from_its_wall_clock_and_no_other_is(name):
    zone = ZoneInfo(name)
    shown = {}
    for step in range(365 * 48):
        instant = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=30 * step)
        shown.setdefault(instant.astimezone(zone).replace(tzinfo=None, fold=0), []).append(instant)
    first = min(shown)
    wall_clocks = [first + timedelta(minutes=30 * step) for step in range(364 * 48)]
    assert all(instants_at(wall_clock, zone) == shown.get(wall_clock, []) for wall_clock in wall_clocks)
    assert {len(shown.get(wall_clock, [])) for wall_clock in wall_clocks} == {0, 1, 2}
