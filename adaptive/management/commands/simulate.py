"""`hobit simulate`: print the operating characteristics of the study's design."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from adaptive.design import design_of, parse_closed_arms, require_design
from adaptive.simulator.changes import KEYS, apply_changes, parse_changes
from adaptive.simulator.definition import SLIDING_SCORE, TWO_ARM, load_assumptions
from adaptive.simulator.plan import Plan, Score, parse_rates
from adaptive.simulator.question import Question
from adaptive.simulator.text import Row, as_text
from adaptive.simulator.thresholds import calibrate
from adaptive.simulator.totals import beside_published
from adaptive.simulator.two_arm import two_arm_rows
from adaptive.simulator.workers import Workers, usable_cores
from hobit.errors import Refused
from hobit.startup.commands import HobitCommand, whole_number
from hobit.trial.study import current_study

MAX_TRIALS = 10_000_000
# With fewer, the thresholds found would mostly be noise.
MIN_TRIALS_FOR_SEARCH = 200


class Command(HobitCommand):
    help = "Simulate the design, and print its operating characteristics"

    def add_arguments(self, parser: CommandParser) -> None:
        true_rates = parser.add_mutually_exclusive_group()
        true_rates.add_argument(
            "--scenario", metavar="NAME", default="", help="default: every scenario in simulation.toml"
        )
        true_rates.add_argument("--rates", metavar="R1,..,R8", help="each arm's true rate, control first")
        parser.add_argument(
            "--table",
            metavar="NAME",
            default="",
            help=f"one in simulation.toml (default: the first), {SLIDING_SCORE} or {TWO_ARM}",
        )
        parser.add_argument(
            "--trials",
            metavar="N",
            type=whole_number(1, MAX_TRIALS),
            default=5000,
            help="trials for each row of the table (default: 5000)",
        )
        parser.add_argument(
            "--seed",
            metavar="N",
            type=whole_number(0, 2**32 - 1),
            default=1,
            help="the same seed gives the same result, with any number of workers (default: 1)",
        )
        parser.add_argument("--workers", metavar="N", type=whole_number(1, 256), help="default: one per core")
        parser.add_argument(
            "--set",
            metavar="KEY=VALUE",
            action="append",
            default=[],
            help=f"change a design parameter; may be repeated. The keys: {', '.join(KEYS)}",
        )
        parser.add_argument(
            "--closed-arms",
            metavar="A1,A2",
            default="",
            help="the arms, by number, that are closed from the first subject on",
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
            closed_arms=parse_closed_arms(options["closed_arms"]),
        )
        if question.table.lower().replace("-", "_") == TWO_ARM:
            rows = _two_arm(question, settings.HOBIT_STUDY, options)
        else:
            rows = self._adaptive(question, settings.HOBIT_STUDY, options)
        if options["json"]:
            self.stdout.write(json.dumps(rows, indent=1, allow_nan=False))
        else:
            self.stdout.write(as_text(rows, options["set"]))

    def _adaptive(self, question: Question, folder: Path, options: dict[str, Any]) -> list[Row]:
        """Simulate the adaptive design, and return one row for each scenario and way of analyzing it."""
        assumptions = load_assumptions(folder)
        trials = options["trials"]
        seed = options["seed"]
        type_one_error = options["type_one_error"]

        # A variant is one way of analyzing the outcome, with a plan for each scenario.
        plans = question.plans(folder)
        variants = [plans]
        if plans[0].table == SLIDING_SCORE:
            # This table compares the dichotomy with the score, at the same type I error.
            variants = [replace(question, by_score=by_score).plans(folder) for by_score in (False, True)]
            type_one_error = type_one_error or assumptions.sliding_score.type_one_error
        if type_one_error and trials < MIN_TRIALS_FOR_SEARCH:
            raise Refused(f"The search for thresholds needs --trials of {MIN_TRIALS_FOR_SEARCH} or more.")
        # The published figures hold only for the published thresholds.
        published = {} if type_one_error else question.published(folder)

        self.progress("Loading the engine. The first run also compiles it")
        worker_count = min(options["workers"] or usable_cores(), usable_cores())
        rows = []
        with Workers(worker_count, balance=question.balance, progress=self.progress) as workers:
            if type_one_error:
                variants = [_calibrated(plans, type_one_error, trials, seed, workers) for plans in variants]
            for scenario_plans in zip(*variants, strict=True):
                for plan in scenario_plans:
                    row = workers.row(plan, trials, seed)
                    published_row = published.get((row["table"], row["scenario"]))
                    rows.append(beside_published(row, published_row, assumptions.published_trials))
        return rows


def _calibrated(
    plans: list[Plan], type_one_error: float, trials: int, seed: int, workers: Workers
) -> list[Plan]:
    """Return the plans with the success thresholds that give this type I error."""
    design = calibrate(plans[0], type_one_error, trials, seed, workers)
    return [replace(plan, design=design) for plan in plans]


def _two_arm(question: Question, folder: Path, options: dict[str, Any]) -> list[Row]:
    """Simulate the fixed two-arm trial, to which the adaptive design's options do not apply."""
    if (
        question.scenario
        or question.balance
        or question.changes
        or question.closed_arms
        or options["type_one_error"]
        or len(question.rates) not in (0, 2)
    ):
        raise Refused(f"The table {TWO_ARM} is a fixed trial. It takes two --rates, --trials and --seed.")
    sliding = load_assumptions(folder).sliding_score
    study, assumptions = apply_changes(current_study(), load_assumptions(folder), sliding.changes)
    return two_arm_rows(
        Score.of(study, assumptions),
        question.rates or sliding.two_arm_rates,
        sliding.two_arm_subjects,
        design_of(study).phase3_alpha,
        options["trials"],
        options["seed"],
    )


def _probability(text: str) -> float:
    """Parse an argument as a probability. A decimal comma is accepted."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = 0
    if not 0 < number < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a probability above 0 and below 1, such as 0.1")
    return number
