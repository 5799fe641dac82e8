import json
from pathlib import Path
from zipfile import ZipFile

from operations.backups.archive import MANIFEST, writing

KEPT = Path(__file__).parent / "kept"
FIRST = KEPT / "0.1.0.zip"


def rewritten(path, change, source=FIRST):
    """A copy with a true checksum, after `change(members, manifest)`."""
    with ZipFile(source) as original:
        members = {name: original.read(name) for name in original.namelist()}
    manifest = json.loads(members[MANIFEST])
    members[MANIFEST] = None
    change(members, manifest)
    with path.open("w+b") as file, writing(file) as copy:
        for name, content in members.items():
            copy.writestr(name, json.dumps(manifest) if content is None else content)
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
