"""The interim analyses: their advice, the boundaries, the allocation, and every look at the data."""

from collections.abc import Iterator

from adaptive.models import Interim, VectorDecision
from hobit.trial.times import show_date
from randomization.arm_status import closed_after
from reports.cut import Cut, CutInterim
from reports.documents.blocks import Block, Cell, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general, trial
from reports.documents.numbers import NONE, fixed, share
from reports.documents.sections.interim_evidence import result_and_evidence
from reports.documents.sections.outcomes import Result, best_of
from reports.documents.stopping import stop_sentence, stopping_interim


def latest_interim(breakdown: Breakdown) -> CutInterim | None:
    """Return the latest interim whose advice stands, if any."""
    advising = [interim for interim in breakdown.cut.interims if interim.result]
    return advising[-1] if advising else None


def is_comparable(result: Result) -> bool:
    """Return whether the responses could compare the arms. A stored result may not say."""
    return bool(result.get("is_comparable", True))


def advice(breakdown: Breakdown) -> str:
    """Return the advice that stands, with its date, in at most three sentences."""
    most_important_remark = _remarks(breakdown)[:1]
    return " ".join([*_headline(breakdown), *most_important_remark])


def _headline(breakdown: Breakdown) -> list[str]:
    """Return the advice and what it rests on, in at most two sentences."""
    latest = latest_interim(breakdown)
    if latest is None or latest.result is None:
        if any(interim.look and interim.look.stood_until for interim in breakdown.cut.interims):
            return ["No interim's advice stands."]
        return ["No interim analysis has been published yet."]
    advises = f"As of {show_date(latest.cut_at)}, Interim {latest.number} advises: {latest.advice.lower()}"
    if change := _change_of_arms(breakdown.cut, latest):
        advises += f", but {change}"
    advises += "."
    if not is_comparable(latest.result):
        # The stored warnings name arms, which this report may show only by letter.
        return [advises, "The arms cannot be compared yet, so no boundary applies and the allocation stays."]
    best = best_of(latest.result)
    grounds = (
        f"The arm most likely to be best is {breakdown.name_of(best['arm'])}; the probability that it "
        f"is better than control is {fixed(best['p_better'], 3)}"
    )
    if latest.is_close_call:
        grounds += ", a close call"
    return [advises, f"{grounds}."]


def _change_of_arms(cut: Cut, interim: CutInterim) -> str:
    """Return a clause on how the closed arms differ from those that the interim assumed, if they do."""
    assert interim.result is not None
    closed_then = set(interim.design.get("closed_arms", ()))
    closed_now = closed_after(cut.arm_changes)
    newly_closed = closed_now - closed_then
    if is_comparable(interim.result) and interim.result["best_arm"] in newly_closed:
        return "its best arm has since been closed"
    if newly_closed:
        return "an arm has since been closed"
    if closed_then - closed_now:
        return "an arm has since been resumed"
    return ""


def _remarks(breakdown: Breakdown) -> list[str]:
    """Return a sentence for each other thing that the board should know, the most important first."""
    cut = breakdown.cut
    latest = latest_interim(breakdown)
    remarks = []
    stopped_by = stopping_interim(cut)
    if stopped_by:
        remarks.append(stop_sentence(cut, stopped_by))
    remarks += _crossings_set_aside(cut)
    if latest is None or latest.result is None:
        return remarks

    crossed = [interim for interim in cut.interims if interim.crossed_a_boundary]
    if crossed and crossed[0] is not latest:
        first = crossed[0]
        remarks.append(f"A boundary was first crossed at interim {first.number}: {first.advice.lower()}.")
    if latest.crossed_a_boundary and not stopped_by:
        remarks.append("A crossed boundary is advice: the trial goes on until a person stops it.")
    if latest.status == Interim.Status.HELD.label:
        remarks.append(f"The vector of interim {latest.number} is held, so the earlier allocation stays.")
    last_finished = cut.interims[-1]
    if last_finished is not latest:
        status = last_finished.status.lower()
        remarks.append(f"Interim {last_finished.number}, which is later, gives no advice ({status}).")
    if latest.is_close_call:
        remarks.append("This is a close call: Monte Carlo error could change the advice.")
    if not is_comparable(latest.result):
        remarks.append("A comparison needs a response in control, and one in an active arm that is open.")
    return remarks


def _crossings_set_aside(cut: Cut) -> list[str]:
    """Return one sentence on the scheduled interims that crossed a boundary and give no advice, or none."""
    crossings = []
    for interim in cut.interims:
        look = interim.look
        if look and look.found_a_boundary and interim.is_scheduled and interim.result is None:
            crossings.append(
                f"{look.finding.lower()} at interim {interim.number} "
                f"({show_date(interim.cut_at)}, {interim.status.lower()})"
            )
    if not crossings:
        return []
    return [f"A scheduled interim crossed a boundary, but its advice does not stand: {'; '.join(crossings)}."]


def interims(breakdown: Breakdown, *, unblinded: bool = False) -> Section:
    """Return the section on the interim analyses. Only an unblinded edition shows the dose response."""
    cut = breakdown.cut
    latest = latest_interim(breakdown)
    blocks: list[Block] = [callout(" ".join([*_headline(breakdown), *_remarks(breakdown)]))]
    blocks += _standing_hold(cut)
    if latest:
        blocks += _boundaries_figure(breakdown, latest.design)
        blocks += result_and_evidence(breakdown, latest, unblinded=unblinded)
    blocks += _allocation_history(breakdown)
    blocks += _every_look(cut)
    if cut.next_interim_at:
        blocks.append(Text(f"The next interim is due on {show_date(cut.next_interim_at)}."))
    return Section("Interim analyses and allocation", blocks)


def _standing_hold(cut: Cut) -> Iterator[Block]:
    kinds = (VectorDecision.Kind.HOLD, VectorDecision.Kind.LIFT)
    changes = [decision for decision in cut.vector_decisions if decision.kind in kinds]
    if changes and changes[-1].kind == VectorDecision.Kind.HOLD:
        hold = changes[-1]
        yield Text(f"Vectors have been on hold since {show_date(hold.at)}. The reason: {hold.reason}")


def _every_look(cut: Cut) -> Iterator[Block]:
    if cut.interims:
        head = ["Interim", "Data as of", "Why it was run", "Status", "Finding", "Subjects"]
        lines = [_look_line(interim) for interim in cut.interims]
        yield Heading("Interims so far")
        yield Table(head, lines, (9, 14, 29, 22, 16), "Every interim, published or not")
        yield note("A finding is advice only while its interim is published or held.")
    if cut.vector_decisions:
        lines = [
            Line([show_date(decision.at), decision.text, decision.reason])
            for decision in cut.vector_decisions
        ]
        yield Table(
            ["Date", "Decision", "Reason"], lines, (14, 24, 62), "The statistician's decisions on vectors"
        )


def _look_line(interim: CutInterim) -> Line:
    status: Cell = interim.status
    if interim.look and interim.look.problem:
        status = (interim.status, interim.look.problem)
    cells = [show_date(interim.cut_at), _why_it_was_run(interim), status, _finding(interim)]
    return Line([str(interim.number), *cells, str(interim.enrolled)])


def _why_it_was_run(interim: CutInterim) -> str:
    if interim.is_scheduled:
        return "Scheduled"
    if interim.look is None:
        return "Unscheduled"
    return f"Unscheduled: {interim.look.reason or 'no reason was given'}"


def _finding(interim: CutInterim) -> str:
    if interim.look:
        finding = interim.look.finding
        could_compare = interim.look.is_comparable
    else:
        finding = interim.advice
        could_compare = is_comparable(interim.result or {})
    if not finding:
        return NONE
    return finding if could_compare else f"{finding} (no comparison)"


def _boundaries_figure(breakdown: Breakdown, design: Result) -> Iterator[Figure]:
    """Yield the figure, unless no interim could compare the arms."""
    path = []
    for interim in breakdown.cut.interims:
        if interim.result and is_comparable(interim.result):
            p_better = best_of(interim.result)["p_better"]
            arm_name = breakdown.name_of(interim.result["best_arm"])
            path.append(trial.InterimPoint(interim.enrolled, p_better, arm_name))
    if not path:
        return
    yield Figure(
        trial.boundaries(path, design, breakdown.cut.max_subjects),
        "The best arm against the boundaries, at each published or held interim that could compare the "
        f"arms. Futility: {design['futility_p_better']} or less, from {design['futility_from']} subjects. "
        f"Early success: {design['early_success_p_better']} or more, from {design['early_success_from']} "
        "subjects.",
        "The stopping boundaries",
    )


def _published_shares(interim: CutInterim) -> list[float] | None:
    """Return the interim's vector in the study's order of arms, or None if it was never in force."""
    if interim.look and interim.look.shares is None:
        return None
    if interim.result:
        return [arm["allocation"] for arm in interim.result["arms"]]
    return interim.look.shares if interim.look else None


def _allocation_history(breakdown: Breakdown) -> Iterator[Block]:
    # Each vector's shares, in the report's order of arms.
    vectors = {}
    for interim in breakdown.cut.interims:
        if shares := _published_shares(interim):
            label = f"Interim {interim.number}" if interim.result else f"Interim {interim.number} (withdrawn)"
            vectors[label] = [shares[group.arm.number - 1] for group in breakdown.arms if group.arm]
    if not vectors:
        return
    shares_by_arm = {}
    for index, group in enumerate(breakdown.arms):
        shares_by_arm[group.name] = [shares[index] for shares in vectors.values()]
    caption = "Each published vector, in %."
    if any(interim.look and interim.look.shares and not interim.result for interim in breakdown.cut.interims):
        caption += " From a withdrawal on, the vector before it applied again."
    yield Heading("The allocation's history")
    yield Figure(general.stacked(list(vectors), shares_by_arm, are_shares=True), caption)

    lines = []
    for label, shares in vectors.items():
        # The last column is for all subjects, and has no allocation.
        lines.append(Line([label, *(fixed(arm_share, 3) for arm_share in shares), ""]))
    lines.append(
        breakdown.line("Enrolled so far", lambda group: share(group.size, breakdown.everyone.size), "total")
    )
    yield from breakdown.tables("Allocation", lines, "Each published vector, and the subjects enrolled")
