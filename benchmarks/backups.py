"""Time and memory of a backup and a restore, for docs/sponsor/figures.md: python benchmarks/backups.py DIR...

Each DIR is a data folder that is not being served, such as a demo's. It is
copied, not changed. The baseline is `hobit verify_audit`, which also reads every row.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from processes import ROOT, run_python


def hobit(home: Path, *arguments: str) -> tuple[float, float]:
    """Run a hobit command on this data folder, and return its seconds and peak megabytes."""
    os.environ["HOBIT_HOME"] = str(home)
    _, seconds, megabytes = run_python(str(ROOT / "manage.py"), *arguments)
    return seconds, megabytes


def measure(original: Path, scratch: Path) -> None:
    home = scratch / "home"
    file = scratch / "backup.zip"
    # Unlike shutil, this keeps the owner, on which PostgreSQL insists.
    subprocess.run(["cp", "-a", original, home], check=True)
    results = {
        "verify_audit": hobit(home, "verify_audit"),
        "backup": hobit(home, "backup", "--out", str(file)),
        "restore": hobit(scratch / "restored", "restore", str(file)),
    }
    baseline_seconds, _ = results["verify_audit"]
    file_megabytes = file.stat().st_size / 1e6
    for command, (seconds, megabytes) in results.items():
        ratio = seconds / baseline_seconds
        print(f"| {file_megabytes:.1f} | `{command}` | {seconds:.1f} | {ratio:.1f} | {megabytes:.0f} |")


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    for variable in ("DATABASE_URL", "REDIS_URL", "HOBIT_STUDY"):
        os.environ.pop(variable, None)
    print("| File, MB | Command | Seconds | × baseline | Peak MB |\n|---|---|---|---|---|")
    for folder in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as temporary:
            measure(Path(folder), Path(temporary))
