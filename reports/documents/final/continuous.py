"""The dose model for each continuous outcome and each duration that the study names."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple
from functools import partial

from adaptive.final.continuous import ContinuousArm, fit_continuous
from reports.cut import Measure
from reports.documents.blocks import Block, Cell, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general
from reports.documents.final.formats import Style, diagnostics_sentence, signed, times, with_interval
from reports.documents.final.inputs import SEED, covariates_of, design_of, subjects_of
from reports.documents.numbers import NONE, fixed, quartiles

WHO_COUNTS = (
    "Only subjects with a value count, and no missing value is taken as zero. Those who died early were "
    "monitored for less time, so an arm with more early deaths can look better."
)
TOO_FEW = "There are too few values to compare the arms, or they are all the same."


def continuous(breakdown: Breakdown) -> Section:
    return _section(breakdown, "Continuous outcomes", breakdown.cut.reporting.final.continuous)


def durations(breakdown: Breakdown) -> Section:
    return _section(breakdown, "Time beyond the thresholds", breakdown.cut.reporting.final.durations)


def _section(breakdown: Breakdown, title: str, names: Sequence[str]) -> Section:
    blocks: list[Block] = [Text(WHO_COUNTS, "follows")]
    for name in names:
        blocks.append(Heading(breakdown.cut.measures[name].title))
        blocks += _measure_blocks(breakdown, name)
    return Section(title, blocks)


def _measure_blocks(breakdown: Breakdown, name: str) -> Iterator[Block]:
    """Yield what was observed, with the model's figures if it has a sound result."""
    cut = breakdown.cut
    design = design_of(cut)
    measure = cut.measures[name]
    values = covariates_of(cut, [name])[:, 0]
    fit = fit_continuous(subjects_of(cut).arms, values, design, skewed=measure.is_skewed, seed=SEED)
    if fit is None:
        yield _table(breakdown, name, [])
        yield Text(TOO_FEW)
        return
    arms, diagnostics = fit
    if failures := diagnostics.failures(design):
        yield _table(breakdown, name, [])
        yield callout(f"There is no result. {' '.join(failures)}")
        return

    yield _figure(breakdown, measure, arms)
    yield _table(breakdown, name, arms)
    sentences = [diagnostics_sentence(asdict(diagnostics), design)]
    if measure.is_skewed:
        scale = "The model is of log(1 + x), shown on the original scale. The ratio is that of 1 + x."
        sentences.insert(0, scale)
    yield note(" ".join(sentences))


def _figure(breakdown: Breakdown, measure: Measure, arms: Sequence[ContinuousArm]) -> Figure:
    names = [group.name for group in breakdown.arms]
    levels = [astuple(arm.level) if arm.subjects else None for arm in arms]
    picture = general.intervals({"": levels}, names, measure.title, references=[[arms[0].level.value]])
    caption = "The modeled level and its 95% credible interval. The dashed line is control. Less is better."
    return Figure(picture, caption, measure.label)


def _table(breakdown: Breakdown, name: str, arms: Sequence[ContinuousArm]) -> Table:
    """Return the table by arm. Without `arms`, it has only what was observed."""
    cut = breakdown.cut
    measure = cut.measures[name]
    unmeasured = {row.subject for row in cut.measured if row.values[name] is None}
    died_unmeasured = [row for row in cut.progress if row.died and row.subject in unmeasured]
    lines = []
    for index, group in enumerate(breakdown.arms):
        numbers = breakdown.numbers(group, name)
        cells = [
            group.name,
            f"{len(numbers)}/{group.size}",
            str(group.count_having(died_unmeasured)),
            " ".join(quartiles(numbers, measure.places)),
        ]
        if arms:
            cells += _model_cells(arms[index], measure)
        lines.append(Line(cells))
    head: list[Cell] = ["Arm", "With a value", "Died, no value", "Median (quartiles)"]
    weights = [0.8, 0.8, 1.8]
    if arms:
        effect = "Ratio to control" if measure.is_skewed else "Difference from control"
        head += ["Model", effect, "P(lowest)", "P(below control)"]
        weights += [1.9, 1.9, 1, 1]
    return Table(head, lines, (16,), f"{measure.title}, by arm", weights)


def _model_cells(arm: ContinuousArm, measure: Measure) -> list[str]:
    if not arm.subjects:
        return [NONE] * 4
    effect_style: Style = times
    if not measure.is_skewed:
        effect_style = partial(signed, places=measure.places)
    return [
        with_interval(arm.level, partial(fixed, places=measure.places)),
        with_interval(arm.effect, effect_style),
        fixed(arm.p_best, 3),
        fixed(arm.p_better, 3),
    ]
