from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from statistics import fmean
from typing import Any

from django.core.management.base import CommandParser

from hobit.common.files import written_whole
from hobit.startup.commands import HobitCommand, whole_number
from hobit.tables import Row, read_table_file
from hobit.trial.study import current_study
from randomization.balance import SITE, Candidate, Rule
from randomization.simulation import SIGNIFICANT, Figures, simulate

# The ends of the scales, not the entry criteria. They catch codes for "unknown" such as 999.
POSSIBLE = {"age": (0, 120), "gcs": (3, 15)}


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
        balanced, simple, floors = Figures(rule, subjects), Figures(rule, subjects), []
        with written_whole(out, never=cohort) if out else nullcontext() as file:
            if file:
                file.write(b"run,position,arm\n")
            try:
                for number, run in enumerate(simulate(rule, subjects, runs=runs, seed=seed), start=1):
                    balanced.add(run.balanced)
                    simple.add(run.simple)
                    floors.append(run.best_guess_floor)
                    if file:
                        file.writelines(
                            f"{number},{at},{arm}\n".encode() for at, arm in enumerate(run.balanced.arms, 1)
                        )
                    self.progress(f"Run {number:,} of {runs:,}")
            finally:
                self.progress("")
        sites = len({subject.site for subject in subjects})
        self.stdout.write(
            f"{_count(runs, 'run')} of {_count(len(subjects), 'subject')} at {_count(sites, 'site')}, "
            f"seed {seed}. Burn-in is {_count(rule.burn_in_size, 'subject')}.\n\n"
        )
        self.stdout.write("\n".join(comparison(rule, balanced, simple, fmean(floors))))


def read_cohort(path: Path, rule: Rule) -> list[Candidate]:
    table = read_table_file(path, columns=[SITE, *rule.covariates])
    if not table.rows:
        raise table.error("There are no subjects below the header.")
    return [
        Candidate(_site(row), {name: _value(row, name) for name in rule.covariates}) for row in table.rows
    ]


def _site(row: Row) -> str:
    if label := " ".join(row.code(SITE).casefold().split()):
        return label
    raise row.error(SITE, "The cell is empty. Type the site's name or number.")


def _value(row: Row, name: str) -> float:
    value = row.whole_number(name) if name == "gcs" else row.decimal(name)
    lowest, highest = POSSIBLE.get(name, (value, value))
    if not lowest <= value <= highest:
        raise row.error(name, f"{value} is not possible. Type a value from {lowest} to {highest}.")
    return float(value)


def comparison(rule: Rule, balanced: Figures, simple: Figures, floor: float) -> Iterator[str]:
    def line(label: str, first: str, second: str = "") -> str:
        return f"{label:<46}{first:>10}{second:>10}".rstrip()

    def both(label: str, figure: Callable[..., float | None], style: str, given: Sequence[str] = ()) -> str:
        values = (figure(method, *given) for method in (balanced, simple))
        return line(label, *("n/a" if value is None else format(value, style) for value in values))

    yield line("", "This rule", "Simple")
    yield f"Trials ending with p < {SIGNIFICANT}"
    for name in (*rule.covariates, SITE):
        yield both(f"  on {name}", Figures.imbalanced_on, ".1%", [name])
    yield both("  on any", Figures.imbalanced_on_any, ".1%")
    yield both("Assignments free of votes", Figures.free_of_votes, ".1%")
    yield both("Control share after burn-in, mean", Figures.control_share_mean, ".3f")
    yield both("Control share after burn-in, SD", Figures.control_share_sd, ".3f")
    yield both("Largest gap between count and target, mean", Figures.largest_gap, ".2f")
    yield both("Best-guess success", Figures.best_guess, ".1%")
    yield line("  its floor, given exact burn-in quotas", f"{floor:.1%}")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
