"""The login of the web server and the workers. It owns nothing, and has only the rights given here."""

from django.apps import apps
from django.db import connection, transaction

from hobit.config import environment
from hobit.database.queries import fetch
from hobit.errors import HobitError

# Triggers write the audit trail with the owner's rights. The sealer only ever adds links.
AUDIT_RIGHTS = {"audit_entry": "SELECT", "audit_seal": "SELECT, INSERT"}
AUDIT_SEQUENCE = "audit_entry_id_seq"
# For each table and sequence: its name, whether it is a sequence, and whether a trigger forbids deleting.
OWNED_RELATIONS = """
    SELECT oid::regclass::text, relkind = 'S',
        EXISTS (SELECT FROM pg_trigger WHERE tgrelid = pg_class.oid AND tgname = 'audit_keep')
    FROM pg_class
    WHERE relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())
        AND relkind IN ('r', 'S') AND pg_has_role(relowner, 'USAGE')
"""
MAY_MIGRATE = """
    SELECT coalesce(
        (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = to_regclass('django_migrations')),
        has_schema_privilege(current_schema(), 'CREATE')
    )
"""


def is_owner() -> bool:
    """Return whether this connection's login owns the tables, or may create them if there are none."""
    [(may_migrate,)] = fetch(MAY_MIGRATE)
    return bool(may_migrate)


def require_owner() -> None:
    if not is_owner():
        [(login,)] = fetch("SELECT current_user")
        raise HobitError(
            f"The database has to be migrated, and the login {login} does not own it. "
            "Set DATABASE_OWNER_URL to the owner's login, and run this again."
        )


@transaction.atomic
def refresh_grants() -> None:
    """Give the serving role its rights on today's tables, and take back any others.

    It does nothing where one login both owns and serves.
    """
    role = environment.serving_role()
    [(owner, database, schema)] = fetch(
        "SELECT current_user, quote_ident(current_database()), quote_ident(current_schema())"
    )
    if role in ("", owner):
        return
    _ensure_exists(role)
    [(grantee,)] = fetch("SELECT quote_ident(%s)", role)
    statements = [
        f"GRANT CONNECT ON DATABASE {database} TO {grantee}",
        f"REVOKE TEMPORARY ON DATABASE {database} FROM PUBLIC",
        f"GRANT USAGE ON SCHEMA {schema} TO {grantee}",
        # The nightly backup also copies a table that somebody adds by hand.
        f"ALTER DEFAULT PRIVILEGES IN SCHEMA {schema} GRANT SELECT ON TABLES TO {grantee}",
        f"ALTER DEFAULT PRIVILEGES IN SCHEMA {schema} GRANT SELECT ON SEQUENCES TO {grantee}",
    ]
    for relation, rights in _rights_by_relation().items():
        statements.append(f"REVOKE ALL ON {relation} FROM {grantee}")
        statements.append(f"GRANT {rights} ON {relation} TO {grantee}")
    # `hobit migrate APP` can stop short of the migration that adds it.
    if fetch("SELECT WHERE to_regproc('audit_event') IS NOT NULL"):
        statements.append(f"GRANT EXECUTE ON FUNCTION audit_event TO {grantee}")
    with connection.cursor() as cursor:
        cursor.execute("; ".join(statements))


def _ensure_exists(role: str) -> None:
    if fetch("SELECT FROM pg_roles WHERE rolname = %s", role):
        return
    if not environment.is_database_embedded():
        raise HobitError(f"DATABASE_URL names the login {role}, which PostgreSQL does not have. Create it.")
    with connection.cursor() as cursor:
        cursor.execute(f"CREATE ROLE {role} LOGIN")


def _rights_by_relation() -> dict[str, str]:
    """Return the serving role's rights on each table and sequence, as GRANT spells them."""
    model_tables = {model._meta.db_table for model in apps.get_models(include_auto_created=True)}
    rights = {}
    for name, is_sequence, forbids_deleting in fetch(OWNED_RELATIONS):
        if is_sequence:
            rights[f"SEQUENCE {name}"] = "SELECT" if name == AUDIT_SEQUENCE else "SELECT, USAGE"
        elif name in AUDIT_RIGHTS:
            rights[name] = AUDIT_RIGHTS[name]
        elif name not in model_tables:
            rights[name] = "SELECT"
        elif forbids_deleting:
            rights[name] = "SELECT, INSERT, UPDATE"
        else:
            rights[name] = "SELECT, INSERT, UPDATE, DELETE"
    return rights
