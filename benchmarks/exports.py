"""Time and peak memory of each export at 200 and 2,000 subjects: python benchmarks/exports.py

The trial is 20 synthetic subjects and copies of them. Two exports run at a time.
The baseline is the same export at 200.
"""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor

import django
from processes import ROOT, run_python

ORIGINALS = 20
SIZES = (200, 2000)
FORMATS = ("odm", "xlsx", "xpt", "csv", "dataset-json", "subjects")


def measure(kind: str) -> tuple[float, float]:
    """Run one export, and return its seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as out:
        _, seconds, peak = run_python(str(ROOT / "manage.py"), "export", "--format", kind, "--out", out)
    return seconds, peak


def main(folder: str) -> None:
    os.environ |= {"HOBIT_HOME": folder, "DJANGO_SETTINGS_MODULE": "hobit.settings"}
    django.setup()
    from django.conf import settings
    from growing import grow_to

    from demo.build import build_demo
    from hobit.embedded import services
    from operations.installation import bring_up_to_date

    with services.running(settings.HOBIT_HOME):
        bring_up_to_date(settings.HOBIT_STUDY)
        build_demo(password="only-for-a-benchmark", subjects=ORIGINALS)
        print("| Format | Subjects | Seconds | Peak MB | Memory × baseline |\n|---|---|---|---|---|")
        baselines: dict[str, float] = {}
        for size in SIZES:
            grow_to(size)
            measurements = ThreadPoolExecutor(2).map(measure, FORMATS)
            for kind, (seconds, peak) in zip(FORMATS, measurements, strict=True):
                # The first size sets the baseline.
                baseline = baselines.setdefault(kind, peak)
                print(f"| {kind} | {size} | {seconds:.0f} | {peak:.0f} | {peak / baseline:.2f} |", flush=True)


if __name__ == "__main__":
    for variable in ("DATABASE_URL", "REDIS_URL"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
