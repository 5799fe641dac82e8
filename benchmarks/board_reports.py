"""Times each report of a synthetic trial of 200 subjects, and looks for clipped text at four sizes.

    python -m benchmarks.board_reports [FOLDER]

FOLDER keeps the trial and the PDFs, and is built only once. The baseline is `hobit report worksheets`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import django

SUBJECTS, SIZES = 200, (0, 1, 200, 2000)
KINDS = ("worksheets", "open", "closed", "safety", "sites", "final")


def time_command(kind: str, folder: Path) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    began, program = time.perf_counter(), Path(sys.executable).with_name("hobit")
    process = subprocess.Popen(
        [program, "report", kind, "--out", folder / f"{kind}.pdf"], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"hobit report {kind} failed.")
    return time.perf_counter() - began, usage.ru_maxrss / 1000


def main(folder: Path) -> None:
    os.environ |= {"HOBIT_HOME": str(folder / "data"), "DJANGO_SETTINGS_MODULE": "hobit.settings"}
    django.setup()
    from django.conf import settings

    from demo.build import build_demo
    from hobit.audit.actions import WORKER
    from hobit.audit.sealing import seal_outstanding
    from hobit.local import services
    from hobit.trial.models import Trial
    from operations.installation import bring_up_to_date
    from reports.documents.editions import compose
    from reports.models import Kind
    from reports.selectors.cutting import take_cut
    from tests.reports.layout import clipped, typeset
    from tests.reports.small_trial import resized

    with services.running(settings.HOBIT_HOME):
        bring_up_to_date(settings.HOBIT_STUDY)
        if not Trial.objects.exists():
            build_demo(password="only-for-a-benchmark", subjects=SUBJECTS)
        seal_outstanding()
        print("| Report | Seconds | × baseline | Peak MB |\n|---|---|---|---|")
        times = {kind: time_command(kind, folder) for kind in KINDS}
        for kind, (seconds, peak) in times.items():
            print(
                f"| {kind} | {seconds:.0f} | {seconds / times['worksheets'][0]:.1f} | {peak:.0f} |",
                flush=True,
            )
        cut = take_cut(WORKER)
        for size in SIZES:
            for kind in Kind:
                rendered = typeset(compose(kind, resized(cut, size), 1), cut.at)
                rendered.write_pdf(folder / f"{kind}-{size}.pdf")
                print(
                    f"{kind}, {size} subjects: {len(rendered.pages)} pages, clipped: {clipped(rendered)}",
                    flush=True,
                )


if __name__ == "__main__":
    for variable in ("DATABASE_URL", "REDIS_URL"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve())
