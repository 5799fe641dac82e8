"""Rows go out and come in by COPY, and the migrations make the tables.

pg_dump would tie a backup to PostgreSQL's version, and the bundled one cannot speak TLS.
"""

from collections.abc import Callable
from io import BufferedWriter
from typing import Any, cast
from zipfile import ZipFile

from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from hobit.database.queries import fetch
from hobit.database.snapshot import snapshot
from hobit.errors import HobitError
from operations.backups.archive import CHUNK
from operations.backups.manifest import Database, Table

# Whoever was signed in signs in again.
LEFT_OUT = {"django_session"}
# So that a row's text is exact and means the same on every server, and a server's time limit cuts nothing.
SETTINGS = """
    SET LOCAL datestyle = 'ISO'; SET LOCAL intervalstyle = 'postgres'; SET LOCAL extra_float_digits = 3;
    SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0
"""
TABLES = """
    SELECT relname, array_agg(attname::text ORDER BY attnum)
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
    WHERE relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())
        AND relkind = 'r' AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    GROUP BY relname ORDER BY relname
"""
SEQUENCES = "SELECT sequencename FROM pg_sequences WHERE schemaname = current_schema() ORDER BY 1"


def tables() -> dict[str, list[str]]:
    return dict(fetch(TABLES))


def dump(members: ZipFile, progress: Callable[[str], None]) -> Database:
    with snapshot(), connection.cursor() as cursor, connection.wrap_database_errors:
        cursor.execute(SETTINGS)
        found = {name: columns for name, columns in tables().items() if name not in LEFT_OUT}
        # Holds back a migration, and no save.
        cursor.execute(_sql("LOCK TABLE {} IN ACCESS SHARE MODE", list(found)))
        written = []
        for number, (name, columns) in enumerate(found.items(), start=1):
            progress(f"Copying table {number} of {len(found)}")
            member = f"tables/{name}.tsv"
            raw = members.open(member, "w", force_zip64=True)
            with BufferedWriter(cast(Any, raw), CHUNK) as rows:
                cursor.copy_expert(_sql("COPY {} ({}) TO STDOUT", [name], columns), rows)
            written.append(Table(name=name, columns=columns, rows=cursor.rowcount, member=member))
        # Sequences ignore the snapshot. Read after it began, each is beyond every id in it.
        sequences: dict[str, int] = {}
        for (name,) in fetch(SEQUENCES):
            cursor.execute(_sql("SELECT last_value FROM {} WHERE is_called", [name]))
            if drawn := cursor.fetchone():
                sequences[name] = drawn[0]
        migrations = fetch("SELECT app, name FROM django_migrations ORDER BY id")
    return Database(migrations=migrations, tables=written, sequences=sequences)


def load(members: ZipFile, database: Database, progress: Callable[[str], None]) -> list[str]:
    """Call in a transaction on an empty database. Gives the tables that are not hobit's, and were skipped."""
    with connection.cursor() as cursor, connection.wrap_database_errors:
        cursor.execute(SETTINGS)
        progress("Creating the tables")
        _migrate_to(set(database.migrations))
        made = tables()
        if missing := sorted(made.keys() - LEFT_OUT - {table.name for table in database.tables}):
            raise HobitError(f"The backup is damaged: it lacks the table {missing[0]}.")
        # The rows bring their own audit entries. Foreign keys are still checked.
        _switch_triggers("DISABLE", list(made))
        cursor.execute(_sql("TRUNCATE {}", list(made)))
        for number, table in enumerate(database.tables, start=1):
            progress(f"Loading table {number} of {len(database.tables)}")
            if table.name in made:
                with members.open(table.member) as rows:
                    cursor.copy_expert(
                        _sql("COPY {} ({}) FROM STDIN", [table.name], table.columns), rows, CHUNK
                    )
        cursor.execute(_sql("ANALYZE {}", list(made)))
        _switch_triggers("ENABLE", list(made))
        for (name,) in fetch(SEQUENCES):
            if name in database.sequences:
                cursor.execute("SELECT setval(quote_ident(%s), %s)", [name, database.sequences[name]])
    return [table.name for table in database.tables if table.name not in made]


def _migrate_to(applied: set[tuple[str, str]]) -> None:
    executor = MigrationExecutor(connection)
    every = executor.migration_plan(executor.loader.graph.leaf_nodes(), clean_start=True)
    executor.migrate([], plan=[step for step in every if (step[0].app_label, step[0].name) in applied])


def _switch_triggers(state: str, names: list[str]) -> None:
    # A table cannot be altered while checks on it are waiting.
    connection.check_constraints()
    with connection.cursor() as cursor:
        for name in names:
            cursor.execute(_sql(f"ALTER TABLE {{}} {state} TRIGGER USER", [name]))


def _sql(template: str, *lists: list[str]) -> str:
    """Fills each place with a list of quoted names."""
    return template.format(*(", ".join(map(_quoted, names)) for names in lists))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
