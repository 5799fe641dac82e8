"""What `hobit check --deploy` asks an external PostgreSQL, under the login of the web server."""

from contextlib import closing
from typing import Any

from django.conf import settings
from django.core import checks
from django.db import Error, connection, connections

from hobit.config import environment

# Gives the login's name, whether it is a superuser, whether it owns or may create tables, and whether its
# commits wait for a standby. MEMBER also covers a role that the login could switch to.
LOGIN_QUERY = """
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
    """Warn if the serving login could turn off the audit triggers, or if a failover could lose commits."""
    if environment.is_database_embedded():
        return []
    serving = environment.database(settings.HOBIT_HOME, serving=True)
    try:
        login, is_superuser, is_owner, waits_for_standby = _describe_login(serving)
    except Error as error:
        cause = str(error).strip().partition("\n")[0]
        return [checks.Warning(f"The login in DATABASE_URL could not be checked: {cause}", id="hobit.W020")]
    warnings: list[checks.CheckMessage] = []
    if is_superuser or is_owner:
        privilege = "is a superuser" if is_superuser else "owns tables or may create them"
        message = (
            f"The web server and workers connect as {login}, which {privilege}, "
            "and so could turn the audit triggers off."
        )
        warnings.append(checks.Warning(message, hint=REMEDY, id="hobit.W021"))
    has_several_hosts = "," in serving["HOST"]
    if has_several_hosts and not waits_for_standby:
        message = (
            "DATABASE_URL names several hosts, but a commit waits for no standby, "
            "so a failover could lose saved entries and assignments."
        )
        warnings.append(checks.Warning(message, hint="Turn on synchronous replication.", id="hobit.W022"))
    return warnings


def _describe_login(login: dict[str, Any]) -> tuple[Any, ...]:
    """Run LOGIN_QUERY on a new connection, because a command's own connection may be the owner's."""
    connection_class = type(connections["default"])
    login_connection = connection_class(connection.settings_dict | login)
    with closing(login_connection), login_connection.cursor() as cursor:
        cursor.execute(LOGIN_QUERY)
        return tuple(cursor.fetchone())
