import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from adaptive.design import design_of, require_design
from adaptive.simulator.changes import KEYS, apply_changes, parse_changes
from adaptive.simulator.definition import SLIDING_SCORE, TWO_ARM, load_assumptions
from adaptive.simulator.plan import Score, parse_rates
from adaptive.simulator.question import Question
from adaptive.simulator.text import Row, as_text
from adaptive.simulator.thresholds import calibrate
from adaptive.simulator.totals import beside_published
from adaptive.simulator.two_arm import two_arm_rows
from adaptive.simulator.workers import Workers, usable_cores
from hobit.errors import Refused
from hobit.startup.commands import HobitCommand, whole_number
from hobit.trial.study import current_study

MOST_TRIALS = 10_000_000
# With fewer, the thresholds found would mostly be noise.
FEWEST_FOR_SEARCH = 200


class Command(HobitCommand):
    help = "Simulate the design, and print its operating characteristics"

    def add_arguments(self, parser: CommandParser) -> None:
        truth = parser.add_mutually_exclusive_group()
        truth.add_argument("--scenario", metavar="NAME", default="", help="default: each in simulation.toml")
        truth.add_argument("--rates", metavar="R1,..,R8", help="each arm's true rate, control first")
        parser.add_argument(
            "--table",
            metavar="NAME",
            default="",
            help=f"one in simulation.toml (default: the first), {SLIDING_SCORE} or {TWO_ARM}",
        )
        parser.add_argument(
            "--trials",
            metavar="N",
            type=whole_number(1, MOST_TRIALS),
            default=5000,
            help="a row (default: 5000)",
        )
        parser.add_argument(
            "--seed",
            metavar="N",
            type=whole_number(0, 2**32 - 1),
            default=1,
            help="the same seed gives the same result, with any number of workers (default: 1)",
        )
        parser.add_argument("--workers", metavar="N", type=whole_number(1, 256), help="default: one a core")
        parser.add_argument(
            "--set",
            metavar="KEY=VALUE",
            action="append",
            default=[],
            help=f"change a number of the study; may be repeated. The keys: {', '.join(KEYS)}",
        )
        parser.add_argument(
            "--balance", action="store_true", help="randomize by the live balancing rule (slower)"
        )
        parser.add_argument(
            "--score", action="store_true", help="analyze the sliding score, not its dichotomy"
        )
        parser.add_argument(
            "--type-one-error",
            metavar="P",
            type=_probability,
            help="first search for the success thresholds that give this type I error",
        )
        parser.add_argument("--json", action="store_true", help="print JSON in place of a table")

    def handle(self, *args: Any, **options: Any) -> None:
        require_design(current_study(), "The simulator")
        question = Question(
            table=options["table"],
            scenario=options["scenario"],
            rates=() if options["rates"] is None else parse_rates(options["rates"]),
            changes=parse_changes(options["set"]),
            balance=options["balance"],
            by_score=options["score"],
        )
        if question.table.lower().replace("-", "_") == TWO_ARM:
            rows = _two_arm(question, settings.HOBIT_STUDY, options)
        else:
            rows = self._adaptive(question, settings.HOBIT_STUDY, options)
        self.stdout.write(
            json.dumps(rows, indent=1, allow_nan=False) if options["json"] else as_text(rows, options["set"])
        )

    def _adaptive(self, question: Question, folder: Path, options: dict[str, Any]) -> list[Row]:
        assumptions, trials, seed = load_assumptions(folder), options["trials"], options["seed"]
        designs, wanted = [question.plans(folder)], options["type_one_error"]
        if designs[0][0].table == SLIDING_SCORE:
            designs = [replace(question, by_score=by_score).plans(folder) for by_score in (False, True)]
            wanted = wanted or assumptions.sliding_score.type_one_error
        if wanted and trials < FEWEST_FOR_SEARCH:
            raise Refused(f"The search for thresholds needs --trials of {FEWEST_FOR_SEARCH} or more.")
        published = {} if wanted else question.published(folder)

        self.progress("Loading the engine. The first run also compiles it")
        count = min(options["workers"] or usable_cores(), usable_cores())
        with Workers(count, balance=question.balance, progress=self.progress) as workers:
            if wanted:
                found = [calibrate(plans[0], wanted, trials, seed, workers) for plans in designs]
                designs = [
                    [replace(plan, design=design) for plan in plans]
                    for design, plans in zip(found, designs, strict=True)
                ]
            rows = [workers.row(plan, trials, seed) for plans in zip(*designs, strict=True) for plan in plans]
        return [
            beside_published(
                row, published.get((row["table"], row["scenario"])), assumptions.published_trials
            )
            for row in rows
        ]


def _two_arm(question: Question, folder: Path, options: dict[str, Any]) -> list[Row]:
    if (
        question.scenario
        or question.balance
        or question.changes
        or options["type_one_error"]
        or len(question.rates) not in (0, 2)
    ):
        raise Refused(f"The table {TWO_ARM} is a fixed trial. It takes two --rates, --trials and --seed.")
    assumed = load_assumptions(folder).sliding_score
    study, assumptions = apply_changes(current_study(), load_assumptions(folder), assumed.changes)
    return two_arm_rows(
        Score.of(study, assumptions),
        question.rates or assumed.two_arm_rates,
        assumed.two_arm_subjects,
        design_of(study).phase3_alpha,
        options["trials"],
        options["seed"],
    )


def _probability(text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = 0
    if not 0 < number < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a probability above 0 and below 1, such as 0.1")
    return number
