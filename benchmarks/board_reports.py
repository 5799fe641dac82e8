"""Times each report of a synthetic trial of 200 subjects, and looks for clipped text at four sizes.

    python -m benchmarks.board_reports [FOLDER]

FOLDER keeps the trial and the PDFs, and is built only once. The baseline is `hobit report worksheets`.
"""

import os
import sys
import tempfile
from pathlib import Path

import django

from benchmarks.processes import ROOT, run_python

SUBJECTS = 200
SIZES = (0, 1, 200, 2000)
KINDS = ("worksheets", "open", "closed", "safety", "sites", "final")


def time_command(kind: str, folder: Path) -> tuple[float, float]:
    """Write one report with `hobit report`, and return the seconds and peak megabytes."""
    _, seconds, peak = run_python(
        str(ROOT / "manage.py"), "report", kind, "--out", str(folder / f"{kind}.pdf")
    )
    return seconds, peak


def main(folder: Path) -> None:
    os.environ |= {"HOBIT_HOME": str(folder / "data"), "DJANGO_SETTINGS_MODULE": "hobit.settings"}
    django.setup()
    from django.conf import settings

    from demo.build import build_demo
    from hobit.audit.actions import WORKER
    from hobit.audit.sealing import seal_outstanding
    from hobit.embedded import services
    from hobit.trial.models import Trial
    from operations.installation import bring_up_to_date
    from reports.documents.editions import compose
    from reports.models import Kind
    from reports.selectors.data_cut import take_cut
    from tests.reports.layout import clipped, stranded, typeset
    from tests.reports.small_trial import resized

    with services.running(settings.HOBIT_HOME):
        bring_up_to_date(settings.HOBIT_STUDY)
        if not Trial.objects.exists():
            build_demo(password="only-for-a-benchmark", subjects=SUBJECTS)
        seal_outstanding()
        print("| Report | Seconds | × baseline | Peak MB |\n|---|---|---|---|")
        times = {kind: time_command(kind, folder) for kind in KINDS}
        baseline_seconds, _ = times["worksheets"]
        for kind, (seconds, peak) in times.items():
            print(f"| {kind} | {seconds:.0f} | {seconds / baseline_seconds:.1f} | {peak:.0f} |", flush=True)

        cut = take_cut(WORKER)
        for size in SIZES:
            for kind in Kind:
                document = compose(kind, resized(cut, size), 1)
                rendered = typeset(document, cut.at)
                rendered.write_pdf(folder / f"{kind}-{size}.pdf")
                print(
                    f"{kind}, {size} subjects: {len(rendered.pages)} pages, clipped: {clipped(rendered)}, "
                    f"stranded: {stranded(rendered)}",
                    flush=True,
                )


if __name__ == "__main__":
    for variable in ("DATABASE_URL", "REDIS_URL"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as scratch:
        chosen_folder = sys.argv[1] if len(sys.argv) > 1 else scratch
        main(Path(chosen_folder).resolve())
