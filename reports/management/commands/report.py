"""`hobit report`: write a report, or the blank worksheets, to a PDF file."""

from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from adaptive.design import require_design
from crfs.definitions.folder import read_folder
from hobit.audit.actions import record_event, shell_user
from hobit.common.files import written_whole
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, open_trial, whole_number
from hobit.trial.models import Site
from hobit.trial.study import current_study
from reports.models import Kind
from reports.selectors.data_cut import take_cut
from reports.worksheets import render_worksheets

WORKSHEETS = "worksheets"


class Command(HobitCommand):
    help = "Write a report as a PDF"

    def add_arguments(self, parser: CommandParser) -> None:
        # The unblinded edition comes only from the liaison's opening of the code key.
        kinds = [kind for kind in Kind.values if kind != Kind.UNBLINDED]
        parser.add_argument("kind", choices=[*kinds, WORKSHEETS])
        parser.add_argument("--out", type=Path, required=True, metavar="FILE")
        parser.add_argument(
            "--site",
            type=whole_number(1, 32767),
            metavar="N",
            help="the site's number, for the `site` report",
        )

    def handle(self, *args: Any, kind: str, out: Path, site: int | None, **options: Any) -> None:
        if (kind == Kind.SITE) != (site is not None):
            raise HobitError("--site N is needed by `hobit report site`, and by no other report.")
        if kind == Kind.FINAL:
            require_design(current_study(), "The final analysis")
        with written_whole(out) as file:
            if kind == WORKSHEETS:
                file.write(_worksheets())
            else:
                file.write(self._report(Kind(kind), site))
        self.stdout.write(f"Wrote {out}.")

    def _report(self, kind: Kind, site: int | None) -> bytes:
        with open_trial():
            if site and not Site.objects.filter(number=site).exists():
                raise HobitError(f"There is no site {site}.")
            # Imported here because it loads matplotlib, which is slow.
            from reports.documents.editions import render_report

            try:
                self.progress("Taking the data cut")
                cut = take_cut(shell_user())
                self.progress("Fitting the models" if kind == Kind.FINAL else "Rendering")
                content = render_report(kind, cut, site)
            finally:
                self.progress("")
            record_event(event="export", details={"report": kind.value}, by=shell_user())
        return content


def _worksheets() -> bytes:
    """Render the worksheets from the study folder, so that they can be printed before there is a trial."""
    folder = read_folder(settings.HOBIT_STUDY)
    return render_worksheets(folder.study, folder.forms.values(), synthetic=False)
