"""Sums the trials' results block by block, and turns the sums into operating characteristics."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from adaptive.engine.rules import EARLY_SUCCESS, FUTILITY, NO_SUCCESS, SUCCESS
from adaptive.simulator.outcomes import Look, Outcomes
from adaptive.simulator.plan import Plan

# For each figure: its sum and its sum of squares, over the trials. Plain lists, so that they can be stored.
Totals = dict[str, list[Any]]

TOP_DOSES = 3
# Beyond this many standard errors, a difference from a published figure is not chance.
DIFFERENT_ERRORS = 3
# How far rounding can have moved a published figure. Shares, with two decimals, are not listed.
HALF_LAST_DIGIT = {"mean_size": 0.5, "mean_weeks": 0.5}


def totals_of(plan: Plan, outcomes: Outcomes) -> Totals:
    """Return each figure's sum and sum of squares over one block's trials."""
    ended = outcomes.endings
    sizes = ended.enrolled.sum(axis=1)
    succeeded = np.isin(ended.decisions, (EARLY_SUCCESS, SUCCESS))
    is_best_arm = ended.best_arm[:, None] == np.arange(1, plan.design.arm_count + 1)
    figures = {
        "trials": np.ones(len(sizes)),
        "power": succeeded,
        "futility": ended.decisions == FUTILITY,
        "mean_size": sizes,
        "mean_weeks": ended.weeks,
        "share_top_three_doses": ended.enrolled[:, 1:][:, -TOP_DOSES:].sum(axis=1) / sizes,
        "early_success": ended.decisions == EARLY_SUCCESS,
        "final_success": ended.decisions == SUCCESS,
        "no_success": ended.decisions == NO_SUCCESS,
        "p_selected": is_best_arm & succeeded[:, None],
        "p_ranked_best": is_best_arm,
        "mean_enrolled": ended.enrolled,
    }
    if plan.rates:
        best_rate = max(plan.rates[arm - 1] for arm in plan.design.open_arms)
        chose_a_true_best = np.array(plan.rates)[ended.best_arm - 1] == best_rate
        beats_control = best_rate > plan.rates[0]
        figures["p_true_best_selected"] = succeeded & chose_a_true_best & beats_control

    totals = {}
    for name, values in figures.items():
        numbers = np.asarray(values, dtype=float)
        totals[name] = [numbers.sum(axis=0).tolist(), np.power(numbers, 2).sum(axis=0).tolist()]
    return totals


def add_up(blocks: Iterable[Totals]) -> Totals:
    """Add the blocks' totals in the order given, so that even the last bit is the same on every run."""
    sums: dict[str, Any] = {}
    for block in blocks:
        sums = {name: np.add(sums.get(name, 0), values) for name, values in block.items()}
    return {name: values.tolist() for name, values in sums.items()}


def row_of(plan: Plan, totals: Totals) -> dict[str, Any]:
    """Return the plan's operating characteristics, with standard errors that are None for a single trial."""
    trials = int(totals["trials"][0])
    means = {}
    errors = {}
    for name, sums in totals.items():
        if name == "trials":
            continue
        mean, mean_square = np.array(sums) / trials
        variance = np.maximum(mean_square - mean**2, 0)
        means[name] = mean.tolist()
        errors[name] = np.sqrt(variance / (trials - 1)).tolist() if trials > 1 else None
    row = {
        "table": plan.table,
        "scenario": plan.scenario,
        **means,
        "standard_errors": errors,
        "trials": trials,
        "rates": list(plan.rates),
        "model": plan.design.model,
        "outcome": "score" if plan.score else "dichotomy",
        "success_p_better": plan.design.success_p_better,
        "early_success_p_better": plan.design.early_success_p_better,
    }
    if plan.design.closed_arms:
        row["closed_arms"] = list(plan.design.closed_arms)
    return row


def beside_published(
    row: dict[str, Any], published: Mapping[str, float] | None, their_trials: int
) -> dict[str, Any]:
    """Return the row with the published figures added, if there are any.

    Its `differs` names the figures that neither side's Monte Carlo error, nor rounding, explains.
    """
    if not published:
        return row
    # This turns our standard error into that of the difference between the two simulations.
    inflation = math.sqrt(1 + row["trials"] / their_trials)
    differs = []
    for name, theirs in published.items():
        error = row["standard_errors"][name]
        rounding = HALF_LAST_DIGIT.get(name, 0.005)
        if error and abs(row[name] - theirs) > DIFFERENT_ERRORS * error * inflation + rounding:
            differs.append(name)
    return row | {"published": dict(published), "differs": differs}


def examples_of(outcomes: Outcomes, count: int) -> list[list[dict[str, Any]]]:
    """Return the history of each of the block's first `count` trials, as a list of its analyses."""
    found = []
    for trial in range(min(count, len(outcomes.endings.trials))):
        looks = list(outcomes.interims)
        # A trial that stopped early ended at an interim, which is listed already.
        if outcomes.endings.decisions[trial] in (SUCCESS, NO_SUCCESS):
            looks.append(outcomes.endings)
        found.append([_analysis(look, trial) for look in looks if trial in look.trials])
    return found


def _analysis(look: Look, trial: int) -> dict[str, Any]:
    position = look.trials.tolist().index(trial)
    return {
        "week": float(look.weeks[position]),
        "enrolled": look.enrolled[position].tolist(),
        "best_arm": int(look.best_arm[position]),
        "p_better": float(look.p_better[position]),
        "decision": str(look.decisions[position]),
    }
