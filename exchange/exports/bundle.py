"""One export: the data in a format, its dictionary, and a manifest of counts and checksums."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path

from adaptive.responses import subject_rows
from adaptive.subject_table import format_table
from exchange.exports.columns import Column
from exchange.exports.flat_files import Places, write_csv, write_dataset_json, write_rows, write_xlsx
from exchange.exports.spool import spooled
from exchange.exports.tables import all_tables
from exchange.exports.xpt import write_transport
from exchange.models import Format
from exchange.reach import Reach
from hobit import __version__, clock
from hobit.accounts.permissions import Actor, NotAllowed
from hobit.common.text import as_spreadsheet_text
from hobit.database.snapshot import snapshot
from hobit.trial.selectors import is_synthetic

DICTIONARY_FILE, MANIFEST_FILE, SUBJECT_TABLE = "_dictionary.csv", "_manifest.json", "_subject_table"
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
    """Into an empty folder. Returns the rows of each table."""
    with snapshot():
        reach, at = Reach(by), clock.now()
        if kind == Format.SUBJECTS and not reach.has_every_arm:
            raise NotAllowed(NO_ARMS)
        counts, columns, places = _write_data(kind, reach, folder, at, progress)
        if reach.has_every_arm:
            counts[SUBJECT_TABLE], columns[SUBJECT_TABLE] = _write_subject_table(reach, folder)
            places |= {
                (SUBJECT_TABLE, each.name): (f"{SUBJECT_TABLE}.csv", each.name)
                for each in columns[SUBJECT_TABLE]
            }
        _write_dictionary(folder, columns, places)
        manifest = {
            "trial": reach.catalog.study.trial.name,
            "is_synthetic": is_synthetic(),
            "format": kind.value,
            "cut_at": at.isoformat(),
            "by": by.audit_name,
            "hobit": __version__,
            "sites": [site.number for site in reach.sites()],
            "reveals_arms": reach.has_arms,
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
    kind: Format, reach: Reach, folder: Path, at: datetime, progress: Callable[[str], None]
) -> tuple[dict[str, int], dict[str, list[Column]], Places]:
    if kind == Format.SUBJECTS:
        return {}, {}, {}
    if kind == Format.ODM:
        from exchange.exports.odm.metadata import item_columns
        from exchange.exports.odm.writing import DATA_FILE, write_odm

        columns = item_columns(reach)
        places = {
            (table, each.name): (DATA_FILE, f"I.{table}.{each.name}")
            for table, listed in columns.items()
            for each in listed
        }
        return write_odm(reach, folder, at, progress), columns, places
    with spooled(reach, all_tables(reach), progress) as spools:
        progress("Writing the files")
        return (
            {each.name: each.count for each in spools},
            {each.name: each.columns for each in spools},
            WRITERS[kind](spools, folder, at),
        )


def _write_subject_table(reach: Reach, folder: Path) -> tuple[int, list[Column]]:
    study, rows = reach.catalog.study, subject_rows()
    (folder / f"{SUBJECT_TABLE}.csv").write_text(format_table(rows, study))
    arms = tuple((str(number), arm.name) for number, arm in enumerate(study.arms, start=1))
    answers = (("1", "Yes"), ("0", "No"), ("D", "Dead"))
    responses = (
        Column(each.name, f"The response at the visit {each.visit}", "code", options=answers)
        for each in study.outcome.responses
    )
    return len(rows), [
        Column("subject", "Study ID", "code"),
        Column("arm", "Arm", "integer", options=arms),
        *responses,
    ]


def _write_dictionary(folder: Path, columns: Mapping[str, Sequence[Column]], places: Places) -> None:
    lines = (
        (
            table,
            str(each.version or ""),
            each.name,
            each.label,
            each.kind,
            each.unit,
            " | ".join(map(", ".join, each.options)),
            each.calculation,
            each.element,
            *places[table, each.name],
        )
        for table, listed in columns.items()
        for each in listed
    )
    write_rows(
        folder / DICTIONARY_FILE, DICTIONARY_COLUMNS, (map(as_spreadsheet_text, line) for line in lines)
    )
