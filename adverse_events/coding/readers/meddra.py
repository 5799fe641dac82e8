"""Reads a MedDRA ASCII release. docs/conduct/coding.md lists the fields that are read from each file."""

from collections.abc import Mapping
from pathlib import Path

from adverse_events.coding.models import Release
from adverse_events.coding.readers.asc import Record, records, records_by_code
from adverse_events.coding.readers.content import Content, Entry, checked_version, resolve_version
from hobit.errors import HobitError

LLT = "llt.asc"  # Lowest-level terms.
PT = "pt.asc"  # Preferred terms.
SOC = "soc.asc"  # System organ classes.
HIERARCHY = "mdhier.asc"
NEEDED = (LLT, PT, SOC, HIERARCHY)
VERSION = "meddra_release.asc"


def read_meddra(folder: Path, version: str) -> Content:
    """Return the current lowest-level terms, each with its preferred term and its primary organ class."""
    files = _find_files(folder)
    source = str(files.get(VERSION, folder))
    version = resolve_version(stated=_stated_version(files), given=version, source=source)
    preferred = records_by_code(files[PT], fields=2)
    preferred_names = {code: record.name(1) for code, record in preferred.items()}
    organ_classes = _primary_classes(files, preferred)

    entries = []
    used_preferred_codes = set()
    for code, record in records_by_code(files[LLT], fields=10).items():
        preferred_code = record.code(2)
        if preferred_code not in preferred:
            raise record.error(f"The preferred term {preferred_code} is not in {PT}.")
        used_preferred_codes.add(preferred_code)
        is_current = record.flag(9)
        if is_current:
            entry = Entry(
                code=code,
                name=record.name(1),
                preferred_code=preferred_code,
                preferred_name=preferred_names[preferred_code],
                organ_class=organ_classes[preferred_code],
            )
            entries.append(entry)

    # Every preferred term is also a lowest-level term, so this reveals a file that was cut short.
    for code, record in preferred.items():
        if code not in used_preferred_codes:
            raise record.error(f"The preferred term {code} has no term in {LLT}. Is that file complete?")
    if not entries:
        raise HobitError(f"{files[LLT]}: No term is current.")
    return Content(Release.Dictionary.MEDDRA.value, version, entries)


def _stated_version(files: Mapping[str, Path]) -> str:
    if VERSION not in files:
        return ""
    first_record = next(records(files[VERSION], fields=1))
    return first_record.value(0, checked_version)


def _primary_classes(files: Mapping[str, Path], preferred: Mapping[str, Record]) -> dict[str, str]:
    """Return the name of each preferred term's primary organ class, by the term's code."""
    names = {code: record.name(1) for code, record in records_by_code(files[SOC], fields=2).items()}
    primary: dict[str, str] = {}
    for record in records(files[HIERARCHY], fields=12):
        term = record.code(0)
        organ_class = record.code(3)
        if term not in preferred:
            raise record.error(f"The preferred term {term} is not in {PT}.")
        if organ_class not in names:
            raise record.error(f"The organ class {organ_class} is not in {SOC}.")
        is_primary = record.flag(11)
        if not is_primary:
            continue
        # A term can reach its primary organ class by several paths, each on a line of its own.
        if term in primary and primary[term] != organ_class:
            raise record.error(f"The preferred term {term} has a second primary organ class.")
        primary[term] = organ_class
    for code, record in preferred.items():
        if code not in primary:
            raise record.error(f"The preferred term {code} has no primary organ class in {HIERARCHY}.")
    return {term: names[organ_class] for term, organ_class in primary.items()}


def _find_files(folder: Path) -> dict[str, Path]:
    """Return the paths of the release's files, by their names in lower case."""
    ascii_folder = _find_ascii_folder(folder)
    files: dict[str, Path] = {}
    for path in sorted(ascii_folder.iterdir()):
        name = path.name.lower()
        if name not in NEEDED and name != VERSION:
            continue
        if name in files:
            raise HobitError(f"{ascii_folder}: Both {files[name].name} and {path.name} are here. Remove one.")
        files[name] = path
    missing = [name for name in NEEDED if name not in files]
    if missing:
        raise HobitError(
            f"{ascii_folder}: There is no {' or '.join(missing)}. "
            "Give the folder of a whole MedDRA release, or the CTCAE workbook itself."
        )
    return files


def _find_ascii_folder(folder: Path) -> Path:
    """Return the folder that holds the .asc files: this one, or a subfolder such as `MedAscii`."""
    paths = sorted(folder.iterdir())
    if any(path.name.lower() == LLT for path in paths):
        return folder
    subfolders = []
    for path in paths:
        name = path.name.lower()
        # Translations call it `ascii-281` and the like. `SeqAscii` holds only the latest changes.
        if path.is_dir() and "ascii" in name and "seq" not in name:
            subfolders.append(path)
    if len(subfolders) > 1:
        raise HobitError(
            f"{folder}: Both {subfolders[0].name} and {subfolders[1].name} are here. Give one of them."
        )
    return subfolders[0] if subfolders else folder
