"""Reads a published dictionary from the files it comes in. Touches no database."""

from pathlib import Path

from adverse_events.coding.readers.content import Content
from adverse_events.coding.readers.ctcae import read_ctcae
from adverse_events.coding.readers.meddra import read_meddra
from hobit.errors import HobitError


def read_dictionary(path: Path, version: str = "") -> Content:
    """Read a MedDRA folder or a CTCAE workbook. `version` is for files that do not state their own."""
    try:
        if path.is_dir():
            return read_meddra(path, version)
        if path.suffix.lower() == ".asc" and path.exists():
            return read_meddra(path.parent, version)
        if path.suffix.lower() == ".zip" and path.exists():
            raise HobitError(f"{path}: Unzip the release, then give its folder.")
        return read_ctcae(path, version)
    except OSError as error:
        raise HobitError(f"{error.filename or path}: It cannot be read: {error.strerror}.") from None
