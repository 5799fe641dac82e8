"""What the design does with a posterior: the next allocation and the decision (protocol §13.5).

Interims call these rules for one trial, and the simulator calls them for many at once.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adaptive.engine.inputs import Design, Floats, Ints
from adaptive.engine.intervals import arm_limits, contrasts_of
from adaptive.engine.results import FIGURES, Analysis, ArmResult, Contrast, Diagnostics, Summary

CONTINUE = "continue"
FUTILITY = "futility"
EARLY_SUCCESS = "early_success"
SUCCESS = "success"
NO_SUCCESS = "no_success"

# Nearer than this many standard errors to a threshold, another seed could decide otherwise.
CLOSE_ERRORS = 3


def allocate(summary: Summary, enrolled: Ints, design: Design) -> Floats:
    """Return each arm's share of the next subjects.

    Control keeps its fixed share. The rest goes where one more subject tells most about the best arm.
    A closed arm gets nothing.
    """
    weights = np.sqrt(summary.p_best * summary.sd[..., 1:] ** 2 / (enrolled[..., 1:] + 1))
    return _shares_by_weight(weights, design)


def equal_shares(design: Design) -> Floats:
    """Return the shares that a trial starts with: control's own, and the rest alike among the open arms."""
    return _shares_by_weight(np.ones(design.arm_count - 1), design)


def _shares_by_weight(weights: Floats, design: Design) -> Floats:
    """Return every arm's share, given a weight for each active arm. With none open, control has it all."""
    is_open = design.is_open_along(weights)
    shares = np.zeros((*weights.shape[:-1], 1 + len(is_open)))
    if not is_open.any():
        shares[..., 0] = 1
        return shares
    weights = np.where(is_open, weights, 0)
    # If every weight is 0, the open arms share alike.
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, is_open)
    shares[..., 0] = design.control_share
    shares[..., 1:] = (1 - design.control_share) * weights / weights.sum(axis=-1, keepdims=True)
    return shares


def decide(
    *,
    p_better: ArrayLike,
    p_phase3: ArrayLike,
    enrolled: ArrayLike,
    final: bool,
    design: Design,
    is_comparable: ArrayLike = True,
) -> NDArray[np.str_]:
    """Return the design's decision, from the best arm's probabilities and the whole trial's enrollment.

    `is_comparable` is from `evidence.can_compare`. Without it, no boundary is crossed.
    """
    p_better, p_phase3, enrolled = map(np.asarray, (p_better, p_phase3, enrolled))
    is_comparable = np.asarray(is_comparable, dtype=bool)
    if final:
        succeeded = (p_better >= design.success_p_better) & (p_phase3 >= design.success_p_phase3)
        return np.where(succeeded & is_comparable, SUCCESS, NO_SUCCESS)
    futile = (enrolled >= design.futility_from) & (p_better <= design.futility_p_better)
    convincing = (enrolled >= design.early_success_from) & (p_better >= design.early_success_p_better)
    unless_futile = np.where(convincing & is_comparable, EARLY_SUCCESS, CONTINUE)
    return np.where(futile & is_comparable, FUTILITY, unless_futile)


def of_best_arm(summary: Summary, by_active_arm: Floats) -> Floats:
    """Return the entry of `by_active_arm` for the arm that is most likely to be best."""
    best = summary.p_best.argmax(axis=-1, keepdims=True)
    return np.take_along_axis(by_active_arm, best, axis=-1)[..., 0]


def decision_of(
    summary: Summary, enrolled: Ints, design: Design, *, final: bool, is_comparable: ArrayLike = True
) -> NDArray[np.str_]:
    """Return the design's decision for a posterior. `enrolled` is by arm."""
    return decide(
        p_better=of_best_arm(summary, summary.p_better),
        p_phase3=of_best_arm(summary, summary.p_phase3),
        enrolled=enrolled.sum(axis=-1),
        is_comparable=is_comparable,
        final=final,
        design=design,
    )


def is_close_call(
    summary: Summary, errors: Summary, enrolled: Ints, design: Design, *, final: bool
) -> NDArray[np.bool_]:
    """Return whether Monte Carlo error could change the decision, by a threshold or the best arm."""
    behind_best = summary.p_best.max(axis=-1, keepdims=True) - summary.p_best
    error_of_gap = np.hypot(errors.p_best, errors.p_best.max(axis=-1, keepdims=True))
    could_be_best = (behind_best <= CLOSE_ERRORS * error_of_gap) & design.is_open_along(summary.p_best)
    decision = decision_of(summary, enrolled, design, final=final)[..., None]
    could_differ = np.zeros_like(could_be_best)
    for shift in (-CLOSE_ERRORS, CLOSE_ERRORS):
        could_differ |= decision != decide(
            p_better=summary.p_better + shift * errors.p_better,
            p_phase3=summary.p_phase3 + shift * errors.p_phase3,
            enrolled=enrolled.sum(axis=-1, keepdims=True),
            final=final,
            design=design,
        )
    return np.asarray((could_be_best & could_differ).any(axis=-1))


def _of_active_arm(by_active_arm: Floats, index: int) -> float | None:
    """Return the figure of the arm at `index` among all the arms, or None for control."""
    return float(by_active_arm[index - 1]) if index else None


def conclude(
    summary: Summary,
    errors: Summary,
    enrolled: Ints,
    design: Design,
    *,
    final: bool,
    diagnostics: Diagnostics,
    versions: dict[str, str],
    is_comparable: bool = True,
    effects: Floats | None = None,
    is_score: bool = False,
) -> Analysis:
    """Apply the design's rules to one trial's posterior, and return the whole Analysis.

    `effects` holds draws as [draw, arm]: log-odds, or mean scores. Without it there are no intervals.
    """
    is_comparable = is_comparable and bool(design.open_arms)
    allocation = allocate(summary, enrolled, design)
    if not is_comparable:
        # The engine does not know the vector in force, so it gives the one that a trial starts with.
        allocation = equal_shares(design)

    limits: Sequence[tuple[float | None, float | None]] = [(None, None)] * design.arm_count
    contrasts: tuple[Contrast, ...] = ()
    if effects is not None:
        limits = arm_limits(effects, is_score=is_score)
        if final:
            contrasts = contrasts_of(effects, summary.mean, is_score=is_score)

    arms = []
    for index, (lower, upper) in enumerate(limits):
        result = ArmResult(
            arm=index + 1,
            enrolled=int(enrolled[index]),
            mean=float(summary.mean[index]),
            sd=float(summary.sd[index]),
            p_best=_of_active_arm(summary.p_best, index),
            p_better=_of_active_arm(summary.p_better, index),
            p_phase3=_of_active_arm(summary.p_phase3, index),
            allocation=float(allocation[index]),
            lower=lower,
            upper=upper,
        )
        arms.append(result)
    # Index 0 of the active arms is arm 2.
    best_arm = int(summary.p_best.argmax()) + 2
    return Analysis(
        best_arm=best_arm if design.open_arms else None,
        decision=str(decision_of(summary, enrolled, design, final=final, is_comparable=is_comparable)),
        arms=tuple(arms),
        diagnostics=diagnostics,
        versions=versions,
        errors={name: getattr(errors, name).tolist() for name in FIGURES},
        is_close_call=is_comparable and bool(is_close_call(summary, errors, enrolled, design, final=final)),
        is_comparable=is_comparable,
        contrasts=contrasts,
    )
