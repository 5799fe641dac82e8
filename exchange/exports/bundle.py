"""One export: the data in a format, its dictionary, and a manifest of counts and checksums."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path

from adaptive.responses import subject_rows
from adaptive.subject_table import format_table
from exchange.export_scope import Reach
from exchange.exports.columns import Column
from exchange.exports.flat_files import ColumnLocations, write_csv, write_dataset_json, write_rows, write_xlsx
from exchange.exports.spool import spooled
from exchange.exports.tables import all_tables, arm_options
from exchange.exports.xpt import write_transport
from exchange.models import Format
from hobit import __version__, clock
from hobit.accounts.permissions import Actor, NotAllowed
from hobit.common.text import as_spreadsheet_text
from hobit.database.snapshot import snapshot
from hobit.trial.selectors import is_synthetic

DICTIONARY_FILE = "_dictionary.csv"
MANIFEST_FILE = "_manifest.json"
SUBJECT_TABLE = "_subject_table"
DICTIONARY_COLUMNS = (
    "table",
    "version",
    "field",
    "label",
    "type",
    "unit",
    "choices",
    "calculation",
    "element",
    "found_in",
    "found_as",
)
WRITERS = {
    Format.CSV: write_csv,
    Format.XLSX: write_xlsx,
    Format.XPT: write_transport,
    Format.DATASET_JSON: write_dataset_json,
}
NO_ARMS = "Until the final lock, only the unblinded statistician can export the arms."


def write_export(
    kind: Format, folder: Path, by: Actor, progress: Callable[[str], None] = lambda text: None
) -> dict[str, int]:
    """Writes an export into an empty folder, and returns the number of rows in each table."""
    with snapshot():
        scope = Reach(by)
        at = clock.now()
        if kind == Format.SUBJECTS and not scope.has_every_arm:
            raise NotAllowed(NO_ARMS)
        counts, columns, locations = _write_data(kind, scope, folder, at, progress)
        if scope.has_every_arm:
            counts[SUBJECT_TABLE], columns[SUBJECT_TABLE] = _write_subject_table(scope, folder)
            for column in columns[SUBJECT_TABLE]:
                locations[SUBJECT_TABLE, column.name] = (f"{SUBJECT_TABLE}.csv", column.name)
        _write_dictionary(folder, columns, locations)
        manifest = {
            "trial": scope.catalog.study.trial.name,
            "is_synthetic": is_synthetic(),
            "format": kind.value,
            "cut_at": at.isoformat(),
            "by": by.audit_name,
            "hobit": __version__,
            "sites": [site.number for site in scope.sites()],
            "reveals_arms": scope.has_arms,
            "rows": counts,
            "files": {
                file.name: {"bytes": file.stat().st_size, "sha256": sha256_of(file)}
                for file in sorted(folder.iterdir())
            },
        }
    (folder / MANIFEST_FILE).write_text(json.dumps(manifest, indent=1) + "\n")
    return counts


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_data(
    kind: Format, scope: Reach, folder: Path, at: datetime, progress: Callable[[str], None]
) -> tuple[dict[str, int], dict[str, list[Column]], ColumnLocations]:
    """Writes the data files. Returns each table's row count and columns, and where each column went."""
    if kind == Format.SUBJECTS:
        return {}, {}, {}
    if kind == Format.ODM:
        # Imported here, since only this format needs lxml.
        from exchange.exports.odm.metadata import item_columns
        from exchange.exports.odm.writing import DATA_FILE, write_odm

        columns = item_columns(scope)
        locations: ColumnLocations = {}
        for table, table_columns in columns.items():
            for column in table_columns:
                locations[table, column.name] = (DATA_FILE, f"I.{table}.{column.name}")
        counts = write_odm(scope, folder, at, progress)
        return counts, columns, locations
    with spooled(scope, all_tables(scope), progress) as spools:
        progress("Writing the files")
        counts = {spool.name: spool.count for spool in spools}
        columns = {spool.name: spool.columns for spool in spools}
        locations = WRITERS[kind](spools, folder, at)
        return counts, columns, locations


def _write_subject_table(scope: Reach, folder: Path) -> tuple[int, list[Column]]:
    """Writes the table that `hobit analyze` reads, and returns its row count and columns."""
    study = scope.catalog.study
    rows = subject_rows()
    (folder / f"{SUBJECT_TABLE}.csv").write_text(format_table(rows, study))
    columns = [
        Column("subject", "Study ID", "code"),
        Column("arm", "Arm", "integer", options=arm_options(study)),
    ]
    answers = (("1", "Yes"), ("0", "No"), ("D", "Dead"))
    for response in study.outcome.responses:
        label = f"The response at the visit {response.visit}"
        columns.append(Column(response.name, label, "code", options=answers))
    return len(rows), columns


def _write_dictionary(
    folder: Path, columns: Mapping[str, Sequence[Column]], locations: ColumnLocations
) -> None:
    rows = []
    for table, table_columns in columns.items():
        for column in table_columns:
            found_in, found_as = locations[table, column.name]
            choices = " | ".join(f"{code}, {label}" for code, label in column.options)
            cells = (
                table,
                str(column.version or ""),
                column.name,
                column.label,
                column.kind,
                column.unit,
                choices,
                column.calculation,
                column.element,
                found_in,
                found_as,
            )
            rows.append([as_spreadsheet_text(cell) for cell in cells])
    write_rows(folder / DICTIONARY_FILE, DICTIONARY_COLUMNS, rows)
