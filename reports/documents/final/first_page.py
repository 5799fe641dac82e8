"""Page one of the final report: the verdict, the best arm's effect, and deaths and serious events."""

from collections.abc import Iterator

from reports.cut import Cut
from reports.documents import signals
from reports.documents.blocks import Block, Section, Text, Tiles, callout, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.final import verdict
from reports.documents.final.closed_arms import closed_arm_sentences
from reports.documents.final.effects import MEASURES
from reports.documents.final.fits import Fit
from reports.documents.final.formats import ends, fraction
from reports.documents.final.inputs import with_favorable_outcome, with_outcome
from reports.documents.final.primary import data_warnings
from reports.documents.numbers import counted, percent
from reports.documents.sections.first_page import clearest_signal
from reports.rows import Progress

TITLE = "The verdict"


def first_page(breakdown: Breakdown, primary: Fit) -> Section:
    cut = breakdown.cut
    blocks: list[Block] = []
    if not cut.is_locked:
        blocks.append(callout(_provisional_text(cut)))
    blocks.append(callout(verdict.headline(breakdown, primary)))
    if history := verdict.advice_not_followed(cut) + closed_arm_sentences(breakdown):
        blocks.append(Text(" ".join(history)))
    blocks += _best_arm(breakdown, primary)
    blocks += clearest_signal(breakdown)
    blocks += _counts(breakdown)
    if warnings := data_warnings(breakdown):
        # All of them could run over the page.
        text = f"Warning: {warnings[0]}"
        if len(warnings) > 1:
            text += f" The primary result lists {len(warnings) - 1} more."
        blocks.append(Text(text))
    blocks.append(note(verdict.rule_text(cut)))
    return Section(TITLE, blocks, has_own_page=True)


def _provisional_text(cut: Cut) -> str:
    awaited = sum(row.state in (Progress.FOLLOWED, Progress.OVERDUE) for row in cut.progress)
    return (
        "Provisional: the data are not finally locked, so this is not the trial's result. "
        f"Enrollment is {cut.enrolment}, with {counted(awaited, 'subject')} in follow-up or overdue."
    )


def _best_arm(breakdown: Breakdown, primary: Fit) -> Iterator[Block]:
    """Yield the effect of the selected arm, or else of the best, and how it compares in safety."""
    best = primary.best
    if primary.result is None or best is None:
        return
    arm = best["arm"]
    group = breakdown.arms[arm - 1]
    role = "best" if verdict.selected_arm(breakdown.cut, primary) is None else "selected"
    control_rate = primary.result["arms"][0]["mean"]
    yield Text(
        f"The model puts the rate of favorable outcome at {percent(best['mean'])} in the {role} arm, "
        f"{group.name}, and {percent(control_rate)} in control. The best of several arms tends to look "
        "better than it is."
    )
    tiles = []
    for measure, (label, style) in MEASURES.items():
        if effect := primary.effect(arm, measure):
            tiles.append((label, style(effect.value), f"95% credible: {ends(effect, style)}"))
    tiles.append(("Subjects in that arm", str(group.size), f"of {breakdown.everyone.size} randomized"))
    yield Tiles(tiles)
    if safety := _safety_sentences(breakdown, group):
        yield Text(" ".join(safety))


def _safety_sentences(breakdown: Breakdown, group: Group) -> list[str]:
    control = breakdown.arms[0]
    sentences = []
    for harm in (signals.death(breakdown), signals.any_serious_event(breakdown)):
        if difference := breakdown.difference(group, harm.rows):
            in_arm = fraction(group.count_having(harm.rows), group.size)
            in_control = fraction(control.count_having(harm.rows), control.size)
            sentences.append(
                f"{harm.label}: {in_arm} in that arm and {in_control} in control, a difference of "
                f"{difference}."
            )
    if sentences:
        sentences.append("These differences are in percentage points, with 95% confidence intervals.")
    return sentences


def _counts(breakdown: Breakdown) -> Iterator[Block]:
    cut = breakdown.cut
    known = with_outcome(cut)
    lines = [
        breakdown.subjects_with("Final outcome known", known),
        breakdown.subjects_with("Of those, favorable", with_favorable_outcome(cut), "inner", among=known),
    ]
    for harm in (signals.death, signals.any_serious_event, signals.related_serious_event):
        suffered = harm(breakdown)
        lines.append(breakdown.subjects_with(suffered.label, suffered.rows))
    yield from breakdown.tables("Subjects", lines, "Outcomes, deaths and serious events, as observed")
