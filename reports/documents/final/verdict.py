"""The trial's verdict and its selected arm, in words (protocol §13.3)."""

from adaptive.engine.rules import EARLY_SUCCESS, SUCCESS
from reports.cut import Cut, CutInterim
from reports.documents.breakdown import Breakdown
from reports.documents.final.fits import Fit
from reports.documents.final.inputs import closed_arms_of
from reports.documents.numbers import fixed
from reports.documents.sections import outcomes
from reports.documents.stopping import stop_sentence, stopping_interim

VERDICTS = {"success": "Success", "no_success": "No success"}


def is_success(cut: Cut, primary: Fit) -> bool:
    """Return whether the trial succeeded: by the advice that stopped it, or else by the final thresholds."""
    interim = stopping_interim(cut)
    if interim and interim.result:
        return bool(interim.result["decision"] == EARLY_SUCCESS)
    return primary.result is not None and primary.result["decision"] == SUCCESS


def selected_arm(cut: Cut, primary: Fit) -> int | None:
    """Return the arm that goes on to phase III, if any.

    The final analysis picks it, even after a stop for early success: it has the outcomes that were then
    still pending.
    """
    if primary.result is None or primary.best is None or not is_success(cut, primary):
        return None
    # The early success of an arm that was then closed is no evidence for another.
    if _stopped_for_a_closed_arm(cut) and primary.result["decision"] != SUCCESS:
        return None
    return int(primary.best["arm"])


def _stopped_for_a_closed_arm(cut: Cut) -> bool:
    interim = stopping_interim(cut)
    return bool(interim and interim.result and interim.result["best_arm"] in closed_arms_of(cut))


def headline(breakdown: Breakdown, primary: Fit) -> str:
    """Return the trial's verdict with the final posterior beside it."""
    cut = breakdown.cut
    if interim := stopping_interim(cut):
        sentences = _stopped(breakdown, interim, primary)
    elif primary.result and primary.best:
        sentences = [f"{VERDICTS[primary.result['decision']]}.", _posterior(breakdown, primary)]
        if primary.result["is_close_call"]:
            sentences.append("This is a close call: Monte Carlo error could change the verdict.")
    else:
        sentences = ["No verdict.", f"{_why_no_best_arm(primary)}."]
    selected = selected_arm(cut, primary)
    if selected is None:
        sentences.append("No arm is selected for phase III.")
    else:
        sentences.append(f"The arm selected for phase III is {breakdown.name_of(selected)}.")
    return " ".join(sentences)


def _stopped(breakdown: Breakdown, interim: CutInterim, primary: Fit) -> list[str]:
    """Return the verdict of a trial that was stopped on this interim's advice."""
    assert interim.result is not None
    cut = breakdown.cut
    verdict = VERDICTS["success" if is_success(cut, primary) else "no_success"]
    then_best = outcomes.best_of(interim.result)
    sentences = [
        f"{verdict}. {stop_sentence(cut, interim)}",
        f"The best arm was then {breakdown.name_of(then_best['arm'])}, with a probability of "
        f"{fixed(then_best['p_better'], 3)} of being better than control.",
    ]
    if is_success(cut, primary) and _stopped_for_a_closed_arm(cut):
        sentences.append("That arm has since been closed, so it cannot be selected.")
        sentences.append("Another can be only if it meets the final thresholds.")
    if primary.result is None or primary.best is None:
        return [*sentences, f"{_why_no_best_arm(primary)}, which does not change the verdict."]

    meets = "meets" if primary.result["decision"] == SUCCESS else "does not meet"
    sentences.append(f"The final posterior {meets} the final thresholds, which does not change the verdict.")
    if primary.result["is_close_call"]:
        sentences.append("Whether it meets them is a close call, within Monte Carlo error.")
    sentences.append(_posterior(breakdown, primary))
    if primary.best["arm"] != then_best["arm"]:
        now = fixed(primary.result["arms"][then_best["arm"] - 1]["p_better"], 3)
        sentences.append(f"That is not the interim's arm, whose probability of being better is now {now}.")
    return sentences


def _why_no_best_arm(primary: Fit) -> str:
    if not primary.has_data:
        return "There are no outcomes by which to compare the arms"
    if primary.result is None:
        return "The final posterior failed its checks"
    return "No arm that is still open can be compared with control"


def _posterior(breakdown: Breakdown, primary: Fit) -> str:
    best = primary.best
    assert best is not None
    return (
        f"The arm most likely to be best is {breakdown.name_of(best['arm'])}. The probability that it is "
        f"better than control is {fixed(best['p_better'], 3)}, and that it would win a phase III trial "
        f"{fixed(best['p_phase3'], 3)}."
    )


def rule_text(cut: Cut) -> str:
    design = cut.design
    return (
        "The rule: a trial that was stopped for early success is a success, and one that was stopped for "
        "futility is not. It was so stopped if enrollment ended before the maximum, and the last interim "
        "published by then gave that advice (for success, of an arm still open). "
        "In any other trial, success needs a probability of "
        f"{design['success_p_better']} that the best arm is better than control, and of "
        f"{design['success_p_phase3']} that it would win a phase III trial. After a success of either kind, "
        "the selected arm is the open arm that the final analysis finds most likely to be best."
    )


def advice_not_followed(cut: Cut) -> list[str]:
    """Return a sentence for each interim that crossed a boundary without ending the trial."""
    stopped_by = stopping_interim(cut)
    sentences = []
    for interim in cut.interims:
        if interim.crossed_a_boundary and interim is not stopped_by:
            advice = interim.advice.lower()
            sentences.append(f"Interim {interim.number}, at {interim.enrolled} subjects, advised: {advice}.")
    if sentences:
        sentences.append("The trial was not stopped on that advice.")
    return sentences
