"""Dumps and loads the database: rows go by COPY, and the migrations make the tables.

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
    """Return each table's stored columns, by the table's name."""
    return dict(fetch(TABLES))


def dump(members: ZipFile, progress: Callable[[str], None]) -> Database:
    """Write every table into the archive from one snapshot, and return the manifest's part about them."""
    with snapshot(), connection.cursor() as cursor, connection.wrap_database_errors:
        cursor.execute(SETTINGS)
        columns_by_table = {name: columns for name, columns in tables().items() if name not in LEFT_OUT}
        # This lock makes a migration wait, but not a save.
        cursor.execute(_sql("LOCK TABLE {} IN ACCESS SHARE MODE", list(columns_by_table)))
        written = []
        for number, (name, columns) in enumerate(columns_by_table.items(), start=1):
            progress(f"Copying table {number} of {len(columns_by_table)}")
            written.append(_dump_table(cursor, members, name, columns))
        # Sequences ignore the snapshot. Read after it began, each is beyond every id in it.
        sequences = _sequence_values(cursor)
        migrations = fetch("SELECT app, name FROM django_migrations ORDER BY id")
    return Database(migrations=migrations, tables=written, sequences=sequences)


def _dump_table(cursor: Any, members: ZipFile, name: str, columns: list[str]) -> Table:
    member = f"tables/{name}.tsv"
    unbuffered = members.open(member, "w", force_zip64=True)
    with BufferedWriter(cast(Any, unbuffered), CHUNK) as rows:
        cursor.copy_expert(_sql("COPY {} ({}) TO STDOUT", [name], columns), rows)
    return Table(name=name, columns=columns, rows=cursor.rowcount, member=member)


def _sequence_values(cursor: Any) -> dict[str, int]:
    """Return the last value of each sequence that has been used."""
    last_values = {}
    for (name,) in fetch(SEQUENCES):
        cursor.execute(_sql("SELECT last_value FROM {} WHERE is_called", [name]))
        if row := cursor.fetchone():
            last_values[name] = row[0]
    return last_values


def load(members: ZipFile, database: Database, progress: Callable[[str], None]) -> list[str]:
    """Create and fill the tables. Return the names of those that are not hobit's, which are skipped.

    Call this in a transaction, on an empty database.
    """
    with connection.cursor() as cursor, connection.wrap_database_errors:
        cursor.execute(SETTINGS)
        progress("Creating the tables")
        _migrate_to(set(database.migrations))
        created = list(tables())
        backed_up = {table.name for table in database.tables}
        missing = sorted(set(created) - LEFT_OUT - backed_up)
        if missing:
            raise HobitError(f"The backup is damaged: it lacks the table {missing[0]}.")

        # The rows bring their own audit entries. Foreign keys are still checked.
        _switch_triggers("DISABLE", created)
        # The migrations insert some rows, which the backup has too.
        cursor.execute(_sql("TRUNCATE {}", created))
        for number, table in enumerate(database.tables, start=1):
            progress(f"Loading table {number} of {len(database.tables)}")
            if table.name in created:
                statement = _sql("COPY {} ({}) FROM STDIN", [table.name], table.columns)
                with members.open(table.member) as rows:
                    cursor.copy_expert(statement, rows, CHUNK)
        cursor.execute(_sql("ANALYZE {}", created))
        _switch_triggers("ENABLE", created)

        for (name,) in fetch(SEQUENCES):
            if name in database.sequences:
                cursor.execute("SELECT setval(quote_ident(%s), %s)", [name, database.sequences[name]])
    return [table.name for table in database.tables if table.name not in created]


def _migrate_to(applied: set[tuple[str, str]]) -> None:
    """Apply only the migrations that the backed-up database had, so that the tables fit its rows."""
    executor = MigrationExecutor(connection)
    full_plan = executor.migration_plan(executor.loader.graph.leaf_nodes(), clean_start=True)
    plan = []
    for migration, backwards in full_plan:
        if (migration.app_label, migration.name) in applied:
            plan.append((migration, backwards))
    executor.migrate([], plan=plan)


def _switch_triggers(state: str, names: list[str]) -> None:
    # A table cannot be altered while checks on it are waiting.
    connection.check_constraints()
    with connection.cursor() as cursor:
        for name in names:
            cursor.execute(_sql(f"ALTER TABLE {{}} {state} TRIGGER USER", [name]))


def _sql(template: str, *name_lists: list[str]) -> str:
    """Fill each `{}` in the template with one list of quoted, comma-separated names."""
    joined_lists = [", ".join(map(_quoted, names)) for names in name_lists]
    return template.format(*joined_lists)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
