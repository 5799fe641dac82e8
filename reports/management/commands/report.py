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
from hobit.tables import read_table_file
from hobit.trial.models import Site
from hobit.trial.study import current_study
from reports.authors import author_for
from reports.commentary.content import checked_commentary
from reports.commentary.disclosure import revealing_words, warning_about
from reports.commentary.reading import read_text_file, rows_of
from reports.documents.sections.commentary import commentary_section
from reports.models import Commentary, Kind
from reports.selectors.data_cut import take_cut
from reports.worksheets import render_worksheets

WORKSHEETS = "worksheets"


class Command(HobitCommand):
    help = "Write a report as a PDF"

    def add_arguments(self, parser: CommandParser) -> None:
        # The unblinded edition comes only from the board's unblinding or the liaison's key.
        kinds = [kind for kind in Kind.values if kind != Kind.UNBLINDED]
        parser.add_argument("kind", choices=[*kinds, WORKSHEETS])
        parser.add_argument("--out", type=Path, required=True, metavar="FILE")
        parser.add_argument(
            "--site",
            type=whole_number(1, 32767),
            metavar="N",
            help="the site's number, for the `site` report",
        )
        parser.add_argument(
            "--commentary", type=Path, metavar="FILE", help="plain text, with a blank line between paragraphs"
        )
        parser.add_argument("--table", type=Path, metavar="FILE", help="a table of your own, as CSV or XLSX")
        parser.add_argument("--table-title", metavar="TEXT", help="its title (default: the file's name)")

    def handle(self, *args: Any, kind: str, out: Path, site: int | None, **options: Any) -> None:
        if (kind == Kind.SITE) != (site is not None):
            raise HobitError("--site N is needed by `hobit report site`, and by no other report.")
        if kind == Kind.FINAL:
            require_design(current_study(), "The final analysis")
        commentary = _read_commentary(options["commentary"], options["table"], options["table_title"])
        if commentary and kind == WORKSHEETS:
            raise HobitError("The worksheets take no --commentary or --table.")
        with written_whole(out) as file:
            if kind == WORKSHEETS:
                file.write(_worksheets())
            else:
                file.write(self._report(Kind(kind), site, commentary))
        self.stdout.write(f"Wrote {out}.")

    def _report(self, kind: Kind, site: int | None, commentary: Commentary | None) -> bytes:
        with open_trial():
            if site and not Site.objects.filter(number=site).exists():
                raise HobitError(f"There is no site {site}.")
            if words := revealing_words(kind, commentary, shell_user()):
                self.stderr.write(f"Warning: {warning_about(kind, words)}")
            # Imported here because it is slow to load.
            from reports.documents.editions import render_report

            try:
                self._show_step("Taking the data cut")
                cut = take_cut(shell_user())
                content = render_report(
                    kind,
                    cut,
                    site,
                    author=author_for(shell_user()),
                    commentary=commentary_section(commentary),
                    progress=self._show_step,
                )
            finally:
                self.progress("")
            record_event(event="export", details={"report": kind.value}, by=shell_user())
        return content

    def _show_step(self, step: str) -> None:
        """Rewrite the status line on a terminal. A log gets a line for each step and every tenth page."""
        if self.stderr.isatty():
            self.progress(step)
        elif not step[-1].isdigit() or step.endswith("0"):
            self.stderr.write(step, style_func=str)


def _read_commentary(text_file: Path | None, table_file: Path | None, title: str | None) -> Commentary | None:
    text = read_text_file(text_file) if text_file else ""
    if text_file and not text.strip():
        raise HobitError(f"{text_file}: The file is empty.")
    if table_file is None:
        return checked_commentary(text, title or "", ())
    rows = rows_of(read_table_file(table_file, columns=()))
    return checked_commentary(text, title or table_file.stem, rows)


def _worksheets() -> bytes:
    """Render the worksheets from the study folder, so that they can be printed before there is a trial."""
    folder = read_folder(settings.HOBIT_STUDY)
    return render_worksheets(folder.study, folder.forms.values(), synthetic=False)
