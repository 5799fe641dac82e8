"""Each active arm's effect against control, as a table and a forest plot."""

from collections.abc import Iterator

from adaptive.evidence.tables import marked
from reports.documents.blocks import Block, Figure, Line, Section, Table, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general
from reports.documents.final.fits import Fit
from reports.documents.final.formats import Style, fraction, points, times, with_interval
from reports.documents.final.inputs import closed_arms_of, with_favorable_outcome, with_outcome

# The label and the format of each measure, by its key in an analysis's contrasts.
MEASURES: dict[str, tuple[str, Style]] = {
    "risk_difference": ("Risk difference, points", points),
    "risk_ratio": ("Risk ratio", times),
    "odds_ratio": ("Odds ratio", times),
}
ABOUT_ESTIMATES = (
    "The risk is that of a favorable outcome, so above 0, or a ratio above 1, favors the arm. A difference "
    "is the posterior mean and a ratio the posterior median, each with its 95% credible interval. The model "
    "shares information between doses and imputes missing outcomes, so it differs from what was observed."
)
NO_OUTCOME = "* No final outcome is known in this arm, so its effect rests on the other arms and the priors."


def effects(breakdown: Breakdown, primary: Fit) -> Iterator[Section]:
    """Yield the section, unless the primary analysis has no result."""
    if primary.result is None:
        return
    blocks: list[Block] = [
        _forest_plot(breakdown, primary),
        *effects_table(breakdown, primary, "Each arm's effect on the rate of favorable outcome"),
        note(ABOUT_ESTIMATES),
    ]
    yield Section("Each arm against control", blocks)


def arm_labels(breakdown: Breakdown) -> dict[int, str]:
    """Return each arm's name by its number, marked if the arm is closed."""
    closed_arms = closed_arms_of(breakdown.cut)
    numbered = enumerate(breakdown.arms, start=1)
    return {arm: marked(group.name, is_closed=arm in closed_arms) for arm, group in numbered}


def effects_table(breakdown: Breakdown, fit: Fit, title: str) -> Iterator[Block]:
    """Yield the table of the fit's effects, and a note if an arm has no outcome of its own."""
    known = with_outcome(breakdown.cut)
    favorable = with_favorable_outcome(breakdown.cut)
    lines = []
    for group, (arm, label) in zip(breakdown.arms, arm_labels(breakdown).items(), strict=True):
        observed = group.risk(favorable, among=known)
        cells = [label if observed.total else f"{label}*", fraction(observed.count, observed.total)]
        cells += [with_interval(fit.effect(arm, measure), style) for measure, (_, style) in MEASURES.items()]
        is_best = fit.best is not None and fit.best["arm"] == arm
        lines.append(Line(cells, "total" if is_best else ""))
    head = ["Arm", "Favorable, observed", *(label for label, _ in MEASURES.values())]
    yield Table(head, lines, (21,), title, weights=(0.9, 1.2, 1, 1))
    if not all(group.count_having(known) for group in breakdown.arms):
        yield note(NO_OUTCOME)


def _forest_plot(breakdown: Breakdown, fit: Fit) -> Figure:
    labels = []
    differences = []
    for arm, label in arm_labels(breakdown).items():
        if effect := fit.effect(arm, "risk_difference"):
            labels.append(label)
            differences.append((100 * effect.value, 100 * effect.low, 100 * effect.high))
    unit = "Rate of favorable outcome less control's, in percentage points"
    picture = general.intervals({"": differences}, labels, unit, limits=(None, None), references=[[0]])
    caption = "The posterior mean and 95% credible interval. Right of the dashed line favors the arm."
    return Figure(picture, caption, "Risk difference from control")
