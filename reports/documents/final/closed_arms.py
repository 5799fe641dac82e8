"""When arms were suspended, resumed or dropped, and what that means for the result."""

from collections.abc import Iterator

from hobit.trial.times import show_date
from reports.documents.blocks import Line, Table
from reports.documents.breakdown import Breakdown
from reports.documents.final.inputs import closed_arms_of

ORDERS = {"suspended": "Suspended", "open": "Resumed", "dropped": "Dropped"}


def closed_arm_sentences(breakdown: Breakdown) -> list[str]:
    """Return a sentence with the history of each arm that was ever closed, and then the rule for them."""
    histories: dict[int, list[str]] = {}
    for change in breakdown.cut.arm_changes:
        step = f"{ORDERS[change.state].lower()} on {show_date(change.at)}"
        histories.setdefault(change.arm, []).append(step)
    sentences = []
    for arm, steps in sorted(histories.items()):
        sentences.append(f"{breakdown.name_of(arm)} was {', then '.join(steps)}.")
    if closed_arms_of(breakdown.cut):
        sentences.append("An arm that is closed keeps its subjects in the model, but cannot be the best arm.")
    return sentences


def orders_table(breakdown: Breakdown) -> Iterator[Table]:
    """Yield the table of the orders that took effect, if there were any."""
    cut = breakdown.cut
    arm_of = {row.subject: row.arm for row in cut.assigned}
    lines = []
    for change in cut.arm_changes:
        before = [row for row in cut.patients if row.enrolled_at and row.enrolled_at <= change.at]
        in_arm = sum(arm_of.get(row.subject) == change.arm for row in before)
        order = [breakdown.name_of(change.arm), ORDERS[change.state], show_date(change.at)]
        lines.append(Line([*order, str(in_arm), str(len(before))]))
    if lines:
        head = ["Arm", "Order", "Date (UTC)", "In the arm by then", "In the trial by then"]
        yield Table(head, lines, (24, 16, 18), "Arms suspended, resumed or dropped")
