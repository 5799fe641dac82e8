"""Baseline characteristics, balance between the arms, and the care that was given."""

from collections.abc import Iterator, Sequence

import numpy as np

from randomization.balance import SITE, Candidate, Rule
from randomization.simulation import final_p_values
from reports.cut import has_option
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, legend, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.figures import general
from reports.documents.numbers import fixed, quartiles, ratio, share, wilson

DENOMINATORS = (
    "Numbers are the median (quartiles). Percentages are of the subjects for whom the item is known."
)


def baseline(breakdown: Breakdown) -> Section:
    """Return the section on baseline characteristics, with the arms' balance unless they are pooled."""
    lines: list[Line] = []
    for name in breakdown.cut.reporting.baseline:
        lines += measure_lines(breakdown, name)
    blocks: list[Block] = list(_baseline_figure(breakdown))
    blocks.append(legend(DENOMINATORS))
    blocks += breakdown.tables("", lines, "The subjects at baseline")
    blocks += _balance(breakdown)
    return Section("Baseline characteristics", blocks)


def _baseline_figure(breakdown: Breakdown) -> Iterator[Figure]:
    """Yield a figure of the numeric measures, if there are any: quartiles by arm, or pooled histograms."""
    measures = breakdown.cut.measures
    numeric = [
        name for name in breakdown.cut.reporting.baseline if breakdown.numbers(breakdown.everyone, name)
    ]
    if not numeric:
        return
    if not breakdown.arms:
        values = {measures[name].title: breakdown.numbers(breakdown.everyone, name) for name in numeric}
        yield Figure(general.histograms(values, "Subjects"), "The dark line is the median.")
        return
    panels = {}
    for name in numeric:
        title = measures[name].title
        panels[title] = [_median_and_quartiles(breakdown.numbers(group, name)) for group in breakdown.arms]
    names = [group.name for group in breakdown.arms]
    figure = general.intervals(panels, names, unit="", limits=(None, None), same_scale=False)
    yield Figure(figure, "The median and quartiles in each arm.")


def care(breakdown: Breakdown) -> Section:
    """Return the section on the care that subjects received, such as medications and surgery."""
    blocks: list[Block] = []
    labels = []
    for name in breakdown.cut.reporting.care:
        labels.append(breakdown.cut.measures[name].label)
        blocks += _care_blocks(breakdown, name)
    return Section(" and ".join(labels).capitalize(), blocks)


def _care_blocks(breakdown: Breakdown, name: str) -> Iterator[Block]:
    known = len(breakdown.values(breakdown.everyone, name))
    counts = {
        option: _count(breakdown, breakdown.everyone, name, option)
        for option in _options_seen(breakdown, name)
    }
    options = sorted(counts, key=lambda option: -counts[option])
    yield Heading(breakdown.cut.measures[name].label)
    if options:
        shares = [wilson(counts[option], known) for option in options]
        figure = general.intervals({"": shares}, options, "Subjects, %", limits=(0, 100))
        yield Figure(
            figure, f"All arms, with 95% intervals, among the {known} subjects whose log is submitted."
        )
    yield from breakdown.tables("", measure_lines(breakdown, name, options))


def measure_lines(breakdown: Breakdown, name: str, options: Sequence[str] = ()) -> Iterator[Line]:
    """Yield a measure's table lines: a number's median, or a line for each option of a choice.

    `options` gives the order of those lines, in place of the form's.
    """
    measure = breakdown.cut.measures[name]
    if measure.options:
        yield breakdown.line(measure.label, lambda group: "", "group")
        for option in options or _options_seen(breakdown, name):
            cells = (
                share(_count(breakdown, group, name, option), len(breakdown.values(group, name)))
                for group in breakdown.groups
            )
            yield Line([option, *cells], "inner")
    else:
        yield breakdown.line(
            measure.title, lambda group: quartiles(breakdown.numbers(group, name), measure.places), "group"
        )
    if len(breakdown.values(breakdown.everyone, name)) < breakdown.everyone.size:
        yield breakdown.line(
            "Not known", lambda group: str(group.size - len(breakdown.values(group, name))), "inner"
        )


def _options_seen(breakdown: Breakdown, name: str) -> list[str]:
    """Return the options that any subject has: in the form's order, then any from earlier versions only."""
    seen: set[str] = set()
    for value in breakdown.values(breakdown.everyone, name):
        if isinstance(value, tuple):
            seen.update(value)
    current = breakdown.cut.measures[name].options
    retired = sorted(seen.difference(current))
    return [option for option in current if option in seen] + retired


def _count(breakdown: Breakdown, group: Group, name: str, option: str) -> int:
    return sum(has_option(value, option) for value in breakdown.values(group, name))


def _median_and_quartiles(values: Sequence[float]) -> general.Interval | None:
    if not values:
        return None
    middle, low, high = np.quantile(values, (0.5, 0.25, 0.75))
    return middle, low, high


def _balance(breakdown: Breakdown) -> Iterator[Block]:
    """Yield the tables of the covariates that randomization balances, unless the arms are pooled."""
    rule = Rule.from_json(breakdown.cut.rule)
    rows = breakdown.cut.assigned
    if not breakdown.arms or not rows:
        return
    labels = {name: measure.label for name, measure in breakdown.cut.measures.items()}
    labels[SITE] = "Site"

    means = []
    for name in rule.covariates:
        cells = [_covariate_mean(breakdown, group, name) for group in breakdown.groups]
        means.append(Line([labels.get(name, name), *cells]))
    yield Heading("Balance on the covariates of randomization")
    yield from breakdown.tables("Mean at randomization", means, "Covariates at randomization")

    candidates = [Candidate(row.site, row.covariates) for row in rows]
    arms = [row.arm for row in rows]
    tests = []
    for name, p_value in final_p_values(rule, candidates, arms).items():
        test = "Chi-square" if name == SITE else "One-way ANOVA"
        tests.append(Line([labels.get(name, name), test, fixed(p_value, 3)]))
    yield Table(["Covariate", "Test across the arms", "p"], tests, widths=(40, 40), title="Tests of balance")
    yield note(
        "The allocation rule acts to keep these p-values high, so they describe the balance and test nothing."
    )


def _covariate_mean(breakdown: Breakdown, group: Group, name: str) -> str:
    """Format the group's mean of a covariate as it was at randomization, with at least one decimal place."""
    values = [row.covariates.get(name) for row in group.select(breakdown.cut.assigned)]
    known = [value for value in values if value is not None]
    measure = breakdown.cut.measures.get(name)
    places = max(measure.places, 1) if measure else 1
    return fixed(ratio(sum(known), len(known)), places)
