"""What `hobit check --deploy` asks an external PostgreSQL, under the login of the web server."""

from contextlib import closing
from typing import Any

from django.conf import settings
from django.core import checks
from django.db import Error, connection, connections

from hobit.config import environment

# MEMBER also covers a role that the login could switch to.
STANDING = """
    SELECT
        current_user,
        EXISTS (SELECT FROM pg_roles WHERE rolsuper AND pg_has_role(oid, 'MEMBER')),
        has_schema_privilege(current_schema(), 'CREATE') OR EXISTS (
            SELECT FROM pg_tables WHERE schemaname = current_schema() AND pg_has_role(tableowner, 'MEMBER')
        ),
        current_setting('synchronous_standby_names') <> ''
            AND current_setting('synchronous_commit') IN ('on', 'remote_apply')
"""
REMEDY = "Give DATABASE_URL a login that owns nothing, and put the owner's in DATABASE_OWNER_URL."


def external_database_check(**_: Any) -> list[checks.CheckMessage]:
    if environment.is_database_embedded():
        return []
    serving = environment.database(settings.HOBIT_HOME, serving=True)
    try:
        login, is_superuser, is_owner, waits_for_standby = _ask(serving)
    except Error as error:
        cause = str(error).strip().partition("\n")[0]
        return [checks.Warning(f"The login in DATABASE_URL could not be checked: {cause}", id="hobit.W020")]
    found: list[checks.CheckMessage] = []
    if is_superuser or is_owner:
        standing = "is a superuser" if is_superuser else "owns tables or may create them"
        message = (
            f"The web server and workers connect as {login}, which {standing}, "
            "and so could turn the audit triggers off."
        )
        found.append(checks.Warning(message, hint=REMEDY, id="hobit.W021"))
    if "," in serving["HOST"] and not waits_for_standby:
        message = (
            "DATABASE_URL names several hosts, but a commit waits for no standby, "
            "so a failover could lose saved entries and assignments."
        )
        found.append(checks.Warning(message, hint="Turn on synchronous replication.", id="hobit.W022"))
    return found


def _ask(login: dict[str, Any]) -> tuple[Any, ...]:
    wrapper = type(connections["default"])
    with closing(wrapper(connection.settings_dict | login)) as own, own.cursor() as cursor:
        cursor.execute(STANDING)
        return tuple(cursor.fetchone())
