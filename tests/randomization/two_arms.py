"""A draw whose answer was lost, and an envelope that holds another arm."""

import re
from datetime import UTC, datetime, timedelta

from adaptive.responses import subject_rows
from crfs.actions.status import stored_status_differences
from crfs.casebooks.casebook import Casebook
from hobit import clock
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.actions.envelopes import record_envelope
from randomization.models import Assignment
from randomization.replay import replay
from randomization.state import current_ledger

# 13:00 at the site.
NOW = datetime(2025, 6, 2, 18, tzinfo=UTC)
ONLINE = 2
IN_ENVELOPE = 7


def at(minute):
    return clock.pretend(NOW + timedelta(minutes=minute))


def name_of(arm):
    return current_study().arm(arm).name


def names_an_arm(text):
    return bool(re.search(r"\bATA\b|NBH|Control|session \d", text))


def open_envelope(subject, envelope, minute, by, **options):
    opened_at = NOW + timedelta(minutes=minute)
    return record_envelope(
        subject=subject, number=envelope.number, code=envelope.code, opened_at=opened_at, by=by, **options
    )


def assert_all_agrees():
    assert list(replay()) == []
    standing = Assignment.objects.count()
    assert current_ledger().size == len(subject_rows()) == standing
    assert Subject.objects.exclude(enrolled_at=None).count() == standing
    for subject in Subject.objects.all():
        assert list(stored_status_differences(Casebook(subject))) == []
