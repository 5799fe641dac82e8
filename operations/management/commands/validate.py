"""`hobit validate`: writes the validation report, and fails if any requirement is not met."""

from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from hobit.common.files import written_whole
from hobit.documents.typesetting import load_weasyprint
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand
from operations.validation.checkout import find_checkout
from operations.validation.report import gather, render


class Command(HobitCommand):
    help = "Run the tests of each requirement and write the validation report"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the PDF to write")
        parser.add_argument(
            "--results", type=Path, metavar="FILE", help="read an earlier run's JUnit file, and run no test"
        )

    def handle(self, *args: Any, out: Path, results: Path | None, **options: Any) -> None:
        checkout = find_checkout()
        load_weasyprint()
        # The report must not overwrite the results that it is made from.
        protected = results if results and results.exists() else None
        with written_whole(out, never=protected) as file:
            self.say("Reading the results." if results else "Running the tests.")
            evidence = gather(checkout, results)
            file.write(render(evidence))
        verdict = evidence.verdict
        if verdict.has_passed:
            self.say(f"Wrote {out}. All {len(verdict.all_rows)} requirements passed.")
            return
        lines = [f"Wrote {out}. The validation failed:", *verdict.problems]
        for row in verdict.failures:
            causes = [str(outcome) for outcome in row.shortfalls] or ["No test is cited"]
            lines += [f"{row.requirement.id}  {cause}" for cause in causes]
        raise HobitError("\n  ".join(lines))
