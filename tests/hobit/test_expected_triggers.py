import pytest

from hobit.audit.expected_triggers import expected_triggers
from hobit.audit.guards import missing_guards, require_guards
from hobit.database.queries import fetch
from hobit.errors import HobitError
from tests.hobit.test_audit import sql

ALL_TRIGGERS = "SELECT tgrelid::regclass::text, tgname FROM pg_trigger WHERE NOT tgisinternal"


def test_the_expected_triggers_are_exactly_those_that_the_migrations_create(database):
    assert expected_triggers() == set(fetch(ALL_TRIGGERS)), "Update hobit/audit/expected_triggers.py."


@pytest.mark.parametrize(
    "trigger",
    [
        "draw_in_time on randomization_assignment",
        "audit_reconciled on randomization_assignment",
        "audit_reconciled on trial_subject",
        "audit_shown on randomization_assignment",
        "audit_patient on randomization_assignment",
        "audit_seen on trial_subject",
        "audit_final on accounts_grant",
        "revise on crfs_record",
    ],
)
def test_start_up_is_refused_after_a_trigger_that_no_model_declares_is_dropped(trigger, database):
    sql(f"DROP TRIGGER {trigger}")
    assert missing_guards() == [trigger]
    with pytest.raises(HobitError, match=trigger):
        require_guards()
