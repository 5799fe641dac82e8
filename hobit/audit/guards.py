"""Puts the audit triggers on a table, and checks that none has gone."""

from collections.abc import Iterable, Sequence

from django.apps import apps
from django.db import connection, migrations

from hobit.audit.expected_triggers import Trigger, expected_triggers
from hobit.database.queries import fetch
from hobit.errors import HobitError

# Values of pg_trigger.tgenabled. The others are "disabled" and "on a replica only".
ORDINARY = "O"
ALWAYS = "A"
# A trigger whose function lies in another schema belongs to some tool of the database's administrator.
TRIGGERS = """
    SELECT relname, tgname, tgenabled FROM pg_trigger
    JOIN pg_class ON pg_class.oid = tgrelid
    JOIN pg_proc ON pg_proc.oid = tgfoid AND pronamespace = relnamespace
    WHERE NOT tgisinternal AND relname = ANY(%s) AND pg_table_is_visible(tgrelid)
"""


class Guard(migrations.RunSQL):
    """Audit a table and forbid deleting from it. Released migrations use this: never change its SQL.

    `secret` columns are recorded as changed, without their content. Once `changeable` is given, every
    other column is frozen, and so is the whole row from the time that `final_when` holds for it.
    """

    def __init__(
        self,
        table: str,
        *,
        secret: Sequence[str] = (),
        changeable: Sequence[str] | None = None,
        final_when: str = "",
    ) -> None:
        statements = [
            f"CREATE TRIGGER audit_change AFTER INSERT OR UPDATE ON {table} "
            f"FOR EACH ROW EXECUTE FUNCTION audit_change({_quoted(secret)})",
            f"CREATE TRIGGER audit_keep BEFORE DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION audit_keep()",
        ]
        if changeable is not None:
            statements.append(
                f"CREATE TRIGGER audit_freeze BEFORE UPDATE ON {table} "
                f"FOR EACH ROW EXECUTE FUNCTION audit_freeze({_quoted(changeable)})"
            )
        if final_when:
            statements.append(
                f"CREATE TRIGGER audit_final BEFORE UPDATE ON {table} "
                f"FOR EACH ROW WHEN ({final_when}) EXECUTE FUNCTION audit_freeze()"
            )
        super().__init__(tuple(statements))


def make_triggers_fire_always() -> None:
    """Put every enabled trigger in ENABLE ALWAYS mode.

    Until then, a new, replaced or restored trigger is skipped under `session_replication_role = replica`. One
    that somebody has turned off is left as it is, for `require_guards` to refuse.
    """
    quote = connection.ops.quote_name
    with connection.cursor() as cursor:
        for (table, trigger), state in _trigger_states().items():
            if state == ORDINARY:
                cursor.execute(f"ALTER TABLE {quote(table)} ENABLE ALWAYS TRIGGER {quote(trigger)}")


def missing_guards() -> list[str]:
    """Name each trigger that is gone, or that does not fire always. The database must be fully migrated."""
    states = _trigger_states()
    triggers = expected_triggers() | set(states)
    return _named(trigger for trigger in triggers if states.get(trigger) != ALWAYS)


def require_guards() -> None:
    """Refuse to go on if any trigger is gone or does not fire always."""
    _refuse_if_any(missing_guards())


def require_none_disabled() -> None:
    """Refuse to migrate while a trigger is off: a migration could replace it, and so hide that it was off."""
    states = _trigger_states()
    disabled = [trigger for trigger, state in states.items() if state not in (ORDINARY, ALWAYS)]
    _refuse_if_any(_named(disabled))


def _trigger_states() -> dict[Trigger, str]:
    """Return pg_trigger.tgenabled for each of our triggers that the database has."""
    tables = [model._meta.db_table for model in apps.get_models()]
    return {(table, trigger): state for table, trigger, state in fetch(TRIGGERS, tables)}


def _named(triggers: Iterable[Trigger]) -> list[str]:
    return [f"{name} on {table}" for table, name in sorted(triggers)]


def _refuse_if_any(missing: list[str]) -> None:
    if missing:
        raise HobitError(
            f"Refusing to start: audit triggers are missing or disabled ({', '.join(missing)}). "
            "Changes may have gone unrecorded. Find out why, then restore the triggers: "
            "each has to be ENABLE ALWAYS. After an interrupted upgrade, run `hobit migrate` again."
        )


def _quoted(columns: Sequence[str]) -> str:
    return ", ".join(f"'{column}'" for column in columns)
