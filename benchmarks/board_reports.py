"""Times each report of a synthetic trial of 200 subjects, and looks for clipped text at four sizes.

    python -m benchmarks.board_reports [FOLDER]

FOLDER keeps the trial and the PDFs, and is built only once. The baseline is `hobit report worksheets`.
The closed report is also timed in turns with the last release's, which gets a trial of its own in FOLDER.
"""

import os
import sys
import tempfile
from pathlib import Path
from statistics import median

import django
from pypdf import PdfReader

from benchmarks.processes import ROOT, run_python
from benchmarks.release import RELEASE, Installation, last_release, this_checkout

SUBJECTS = 200
SIZES = (0, 1, 200, 2000)
KINDS = ("worksheets", "open", "closed", "safety", "sites", "final")
ROUNDS = 5


def time_command(kind: str, folder: Path) -> tuple[float, float]:
    """Write one report with `hobit report`, and return the seconds and peak megabytes."""
    _, seconds, peak = run_python(
        str(ROOT / "manage.py"), "report", kind, "--out", str(folder / f"{kind}.pdf")
    )
    return seconds, peak


def time_closed_report(installation: Installation, out: Path) -> float:
    return installation.time_command("report", "closed", "--out", str(out))


def compare_with_release(folder: Path) -> None:
    """Time the closed report in turns with the release's, so that a busy spell slows both alike."""
    own = this_checkout(folder)
    release = last_release(folder)
    own.build_trial(SUBJECTS)
    release.build_trial(SUBJECTS)
    own_pdf = folder / "closed.pdf"
    release_pdf = folder / f"closed-{RELEASE}.pdf"
    with own.running(), release.running():
        # One run of each fills the caches, and is not counted.
        time_closed_report(own, own_pdf)
        time_closed_report(release, release_pdf)
        print(f"| Round | Seconds | Release {RELEASE} | Ratio |\n|---|---|---|---|")
        ratios = []
        for number in range(1, ROUNDS + 1):
            seconds = time_closed_report(own, own_pdf)
            release_seconds = time_closed_report(release, release_pdf)
            ratios.append(seconds / release_seconds)
            print(f"| {number} | {seconds:.1f} | {release_seconds:.1f} | {ratios[-1]:.2f} |", flush=True)
    pages = len(PdfReader(own_pdf).pages)
    release_pages = len(PdfReader(release_pdf).pages)
    print(f"Median ratio {median(ratios):.2f}, for {pages} pages against {release_pages}.\n", flush=True)


def main(folder: Path) -> None:
    compare_with_release(folder)
    os.environ |= {"HOBIT_HOME": str(folder / "data"), "DJANGO_SETTINGS_MODULE": "hobit.settings"}
    django.setup()
    from django.conf import settings

    from hobit.audit.actions import WORKER
    from hobit.embedded import services
    from reports.documents.editions import compose
    from reports.models import Kind
    from reports.selectors.data_cut import take_cut
    from tests.reports.layout import clipped, stranded, typeset
    from tests.reports.small_trial import resized

    with services.running(settings.HOBIT_HOME):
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
