"""The `simulate_randomization` command, which measures the balance that the allocation rule achieves."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from django.core.management.base import CommandParser
from django.template.defaultfilters import pluralize

from hobit.common.files import written_whole
from hobit.startup.commands import HobitCommand, whole_number
from hobit.tables import Row, read_table_file
from hobit.trial.study import current_study
from randomization.balance import SITE, Candidate, Rule
from randomization.simulation import SIGNIFICANT, Figures, simulate

# The ends of the scales, not the entry criteria. They catch codes for "unknown" such as 999.
POSSIBLE_RANGES = {"age": (0, 120), "gcs": (3, 15)}


class Command(HobitCommand):
    help = "Run the live allocation rule over a cohort and compare its balance with simple randomization."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "cohort",
            type=Path,
            metavar="COHORT",
            help="CSV or XLSX with site and the study's covariates (age, gcs), in order of enrollment",
        )
        parser.add_argument(
            "--runs", type=whole_number(1, 100_000), default=1000, metavar="N", help="default: 1000"
        )
        parser.add_argument(
            "--seed", type=whole_number(0, 2**64 - 1), default=1, metavar="N", help="default: 1"
        )
        parser.add_argument("--out", type=Path, metavar="FILE", help="write a CSV of run, position and arm")

    def handle(
        self, *args: Any, cohort: Path, runs: int, seed: int, out: Path | None, **options: Any
    ) -> None:
        rule = Rule.of(current_study())
        subjects = read_cohort(cohort, rule)
        balanced = Figures(rule, subjects)
        simple = Figures(rule, subjects)
        floors = []
        output = written_whole(out, never=cohort) if out else nullcontext()
        with output as file:
            if file:
                file.write(b"run,position,arm\n")
            try:
                for number, run in enumerate(simulate(rule, subjects, runs=runs, seed=seed), start=1):
                    balanced.add(run.balanced)
                    simple.add(run.simple)
                    floors.append(run.best_guess_floor)
                    if file:
                        file.writelines(_csv_lines(number, run.balanced.arms))
                    self.progress(f"Run {number:,} of {runs:,}")
            finally:
                self.progress("")
        site_count = len({subject.site for subject in subjects})
        self.stdout.write(
            f"{_count(runs, 'run')} of {_count(len(subjects), 'subject')} at {_count(site_count, 'site')}, "
            f"seed {seed}. Burn-in is {_count(rule.burn_in_size, 'subject')}.\n\n"
        )
        self.stdout.write("\n".join(comparison(rule, balanced, simple, fmean(floors))))


def read_cohort(path: Path, rule: Rule) -> list[Candidate]:
    table = read_table_file(path, columns=[SITE, *rule.covariates])
    if not table.rows:
        raise table.error("There are no subjects below the header.")
    cohort = []
    for row in table.rows:
        site = _site(row)
        covariates = {name: _covariate(row, name) for name in rule.covariates}
        cohort.append(Candidate(site, covariates))
    return cohort


def _site(row: Row) -> str:
    """Return the site's label without case or extra spaces, so that two spellings are one site."""
    label = " ".join(row.code(SITE).casefold().split())
    if not label:
        raise row.error(SITE, "The cell is empty. Type the site's name or number.")
    return label


def _covariate(row: Row, name: str) -> float:
    value = row.whole_number(name) if name == "gcs" else row.decimal(name)
    if name in POSSIBLE_RANGES:
        lowest, highest = POSSIBLE_RANGES[name]
        if not lowest <= value <= highest:
            raise row.error(name, f"{value} is not possible. Type a value from {lowest} to {highest}.")
    return float(value)


def comparison(rule: Rule, balanced: Figures, simple: Figures, floor: float) -> Iterator[str]:
    """Yield the lines of the table that sets the live rule beside simple randomization."""

    def row(label: str, measure: Callable[[Figures], float | None], number_format: str) -> str:
        balanced_text = _formatted(measure(balanced), number_format)
        simple_text = _formatted(measure(simple), number_format)
        return _line(label, balanced_text, simple_text)

    yield _line("", "This rule", "Simple")
    yield f"Trials ending with p < {SIGNIFICANT}"
    for name in (*rule.covariates, SITE):
        yield row(f"  on {name}", partial(Figures.imbalanced_on, name=name), ".1%")
    yield row("  on any", Figures.imbalanced_on_any, ".1%")
    yield row("Assignments free of votes", Figures.free_of_votes, ".1%")
    yield row("Control share after burn-in, mean", Figures.control_share_mean, ".3f")
    yield row("Control share after burn-in, SD", Figures.control_share_sd, ".3f")
    yield row("Largest gap between count and target, mean", Figures.largest_gap, ".2f")
    yield row("Best-guess success", Figures.best_guess, ".1%")
    yield _line("  its floor, given exact burn-in quotas", f"{floor:.1%}")


def _line(label: str, first: str, second: str = "") -> str:
    return f"{label:<46}{first:>10}{second:>10}".rstrip()


def _formatted(value: float | None, number_format: str) -> str:
    return "n/a" if value is None else format(value, number_format)


def _csv_lines(run_number: int, arms: Sequence[int]) -> Iterator[bytes]:
    for position, arm in enumerate(arms, start=1):
        yield f"{run_number},{position},{arm}\n".encode()


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{pluralize(number)}"
