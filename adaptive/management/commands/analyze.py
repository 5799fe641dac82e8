"""`hobit analyze`: run the adaptive analysis on a subject table in a file."""

import json
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from adaptive.design import design_of, parse_closed_arms
from adaptive.engine.double_check import ENGINES, analyze_with
from adaptive.engine.evidence import warnings_about
from adaptive.engine.inputs import CONTROL
from adaptive.engine.results import FIGURES, Analysis
from adaptive.simulator.text import aligned
from adaptive.subject_table import parse_table_file
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, whole_number
from hobit.trial.study import current_study
from hobit.trial.study.schema import Study

COLUMNS = (*FIGURES, "allocation")


class Command(HobitCommand):
    help = "Compute the posterior, the allocation vector and the decision from a subject table."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "file",
            metavar="FILE",
            type=Path,
            help="CSV or XLSX with the columns subject, arm and one for each of the study's responses",
        )
        parser.add_argument("--final", action="store_true", help="decide as the final analysis does")
        parser.add_argument(
            "--closed-arms",
            metavar="A1,A2",
            default="",
            help="the arms that are suspended or dropped, by number: they cannot be best and get no share",
        )
        parser.add_argument("--engine", choices=list(ENGINES), default="pymc", help="default: pymc")
        parser.add_argument(
            "--seed",
            metavar="N",
            type=whole_number(0, 2**32 - 1),
            default=1,
            help="the same seed gives the same result (default: 1)",
        )
        parser.add_argument("--json", action="store_true", help="print JSON in place of a table")

    def handle(self, *args: Any, **options: Any) -> None:
        study = current_study()
        design = design_of(study, parse_closed_arms(options["closed_arms"]))
        names = [response.name for response in study.outcome.responses]
        subjects = parse_table_file(options["file"], names, design.arm_count)
        seed = options["seed"]

        try:
            self.progress("Loading the engine")
            analysis = analyze_with(
                options["engine"], subjects, design, final=options["final"], seed=seed, progress=self.progress
            )
        finally:
            self.progress("")

        arm_names = [arm.name for arm in study.arms]
        closed_arms = design.closed_arms
        warnings = warnings_about(subjects, arm_names, final=options["final"], closed_arms=closed_arms)
        failures = analysis.diagnostics.failures(design)
        if failures and analysis.is_comparable:
            raise HobitError(
                f"The analysis failed its diagnostics, so there is no result. {' '.join(failures)} "
                "Try another --seed, and check [design.diagnostics] in study.toml."
            )
        if failures:
            reasons = " ".join(failures)
            warnings.append(f"The figures failed their diagnostics, but do not decide anything. {reasons}")
        if options["json"]:
            result = analysis.as_json() | {"closed_arms": closed_arms, "warnings": warnings, "seed": seed}
            self.stdout.write(json.dumps(result, indent=1, allow_nan=False))
        else:
            self.stdout.write(as_text(analysis, study, closed_arms, seed, warnings, passed=not failures))


def as_text(
    analysis: Analysis,
    study: Study,
    closed_arms: tuple[int, ...],
    seed: int,
    warnings: list[str],
    *,
    passed: bool,
) -> str:
    """Return the analysis as a table by arm, then the decision, diagnostics, intervals and warnings."""

    def named(number: int) -> str:
        return f"{number} ({study.arm(number).name})"

    width = max(len(arm.name) for arm in study.arms) + 3

    def line(label: str, *cells: object) -> str:
        return f"{label:<{width}}" + "".join(f"{cell:>11}" for cell in cells)

    lines = [line("arm", "enrolled", *COLUMNS)]
    for arm in analysis.arms:
        values = (getattr(arm, figure) for figure in COLUMNS)
        cells = ("-" if value is None else f"{value:.3f}" for value in values)
        lines.append(line(f"{arm.arm} {study.arm(arm.arm).name}", arm.enrolled, *cells))
    lines.append("")
    if closed_arms:
        lines.append(f"Closed arms: {', '.join(map(named, closed_arms))}")
    best_arm = "none" if analysis.best_arm is None else named(analysis.best_arm)
    diagnostics = analysis.diagnostics
    outcome = "passed" if passed else "failed"
    lines += [
        f"Best arm: {best_arm}",
        f"Decision: {analysis.decision}",
        f"Diagnostics {outcome}: R-hat {diagnostics.r_hat:.3f}, "
        f"{diagnostics.effective_draws:,.0f} effective draws, "
        f"{diagnostics.divergences} divergences (seed {seed})",
    ]
    if analysis.is_close_call:
        lines.append("Close call: even with more draws, Monte Carlo error could change this decision.")
    lines += ["", *_interval_lines(analysis, study)]
    if warnings:
        lines.append("")
    lines += [f"Warning: {warning}" for warning in warnings]
    return "\n".join(lines)


def _interval_lines(analysis: Analysis, study: Study) -> list[str]:
    """Return a table of each arm's rate and, in a final analysis, its effect against control."""
    measures = {contrast.arm: contrast.measures for contrast in analysis.contrasts}
    measure_names = list(analysis.contrasts[0].measures) if analysis.contrasts else []
    cells = [["arm", "rate", *measure_names]]
    for arm in analysis.arms:
        row = [f"{arm.arm} {study.arm(arm.arm).name}", _with_interval(".3f", arm.mean, arm.lower, arm.upper)]
        for name in measure_names:
            if arm.arm == CONTROL:
                row.append("-")
                continue
            interval = measures[arm.arm][name]
            # A ratio can be of any size, so it gets three significant digits in place of three decimals.
            style = "#.3g" if name.endswith("_ratio") else "+.3f"
            row.append(_with_interval(style, interval.estimate, interval.lower, interval.upper))
        cells.append(row)
    heading = "Estimates with 95% credible intervals"
    if not analysis.is_comparable:
        heading += ", which cannot compare the arms"
    return [f"{heading}:", *aligned(cells)]


def _with_interval(style: str, *numbers: float | None) -> str:
    """Return an estimate and its lower and upper limits as text."""
    estimate, lower, upper = (format(number, style).rstrip(".") for number in numbers)
    return f"{estimate} ({lower} to {upper})"
