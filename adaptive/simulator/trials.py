"""Runs a block of virtual trials side by side, from one interim to the next (protocol §13.5)."""

import math
from dataclasses import fields, replace

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.evidence import can_compare
from adaptive.engine.fast.kernel import Effort, lane_means, random_seeds
from adaptive.engine.fast.lanes import WIDTH
from adaptive.engine.fast.model import model_of
from adaptive.engine.fast.posterior import VALUES, figures_and_errors
from adaptive.engine.inputs import LOG_ODDS_PER_SD, Floats, Ints
from adaptive.engine.results import Summary
from adaptive.engine.rules import (
    CONTINUE,
    FUTILITY,
    allocate,
    decision_of,
    equal_shares,
    is_close_call,
    of_best_arm,
)
from adaptive.simulator.cohort import Cohort
from adaptive.simulator.outcomes import Look, Outcomes
from adaptive.simulator.plan import Plan
from adaptive.simulator.randomizers import ByBalance, ByVector

FIRST_DRAWS = Effort(rounds=8, warm_up=4, draws=6)
# While a decision is a close call, its draws grow to these multiples.
GROWTH = (3, 9)
# For a forecast's true rates: each lane's mean is then a single draw from the posterior.
ONE_DRAW = Effort(rounds=1, warm_up=200, draws=1)


def run_block(plan: Plan, seed: int, block: int, size: int, effort: Effort = FIRST_DRAWS) -> Outcomes:
    """Simulate `size` trials to their ends. The seed and the block's number decide every random draw."""
    subjects_rng, arms_rng, sampler_rng = np.random.default_rng([seed, block]).spawn(3)
    cohort = Cohort(plan, _true_rates(plan, size, sampler_rng), subjects_rng)
    randomizer_class = ByBalance if plan.balance else ByVector
    randomizer = randomizer_class(plan, cohort, arms_rng)
    # Each trial's allocation vector, and the week of its next interim.
    if plan.start:
        shares = np.tile(plan.start.shares, (size, 1))
        weeks = np.full(size, plan.start.next_interim, dtype=float)
    else:
        shares = np.tile(equal_shares(plan.design), (size, 1))
        last_of_burn_in = max(plan.rule.burn_in_size, 1) - 1
        weeks = cohort.arrivals[:, last_of_burn_in].copy()

    interims = []
    endings = []
    filled = []
    enrolling = np.arange(size)
    while len(enrolling):
        sizes = cohort.arrived(enrolling, weeks[enrolling]).sum(axis=1)
        randomizer.assign(enrolling, sizes, shares[enrolling])
        # A trial that is full has no more interims, and waits for its final analysis.
        filled.append(enrolling[sizes == plan.max_subjects])
        enrolling = enrolling[sizes < plan.max_subjects]
        if not len(enrolling):
            break
        look = _look(plan, cohort, enrolling, weeks[enrolling], sampler_rng, effort, final=False)
        # A trial whose arms cannot be compared yet keeps its vector.
        look = replace(look, shares=np.where(look.is_comparable[:, None], look.shares, shares[enrolling]))
        interims.append(look)
        endings.append(_part(look, look.decisions != CONTINUE))
        shares[enrolling] = look.shares
        weeks[enrolling] += plan.interim_every_weeks
        enrolling = enrolling[look.decisions == CONTINUE]

    full = np.concatenate(filled)
    if len(full):
        after_all_responses = np.full(len(full), np.inf)
        endings.append(_look(plan, cohort, full, after_all_responses, sampler_rng, effort, final=True))
    return Outcomes(interims, _with_follow_up(plan, cohort, endings))


def _true_rates(plan: Plan, size: int, rng: np.random.Generator) -> Floats:
    """Return [trial, arm]: the scenario's rates, or in a forecast draws from today's posterior."""
    if plan.start is None:
        return np.tile(plan.rates, (size, 1))
    copies = math.ceil(size / WIDTH)
    arms = np.array([plan.start.arms] * copies)
    responses = np.array([plan.start.responses] * copies)
    draws = lane_means(model_of(plan.design), ONE_DRAW, arms, responses, None, random_seeds(rng, copies))
    return draws[:, :, VALUES].reshape(-1, plan.design.arm_count)[:size]


def _look(
    plan: Plan,
    cohort: Cohort,
    trials: Ints,
    weeks: Floats,
    rng: np.random.Generator,
    effort: Effort,
    *,
    final: bool,
) -> Look:
    """Analyze each of the trials as of its week, with more draws for those that are close calls."""
    design = plan.design
    arms = cohort.arms[trials]
    present = np.where(cohort.arrived(trials, weeks), arms, 0)
    enrolled = np.column_stack([(present == arm).sum(axis=1) for arm in range(1, design.arm_count + 1)])
    model = model_of(design, LOG_ODDS_PER_SD if plan.score else 0)
    responses = cohort.responses(trials, weeks)
    scores = cohort.scores(trials)
    is_comparable = can_compare(arms, responses, final=final, closed_arms=design.closed_arms)

    def sample(which: Ints, multiple: int) -> Floats:
        more = effort._replace(rounds=effort.rounds * multiple, with_phase3=final)
        their_scores = None if scores is None else scores[which]
        return lane_means(
            model, more, arms[which], responses[which], their_scores, random_seeds(rng, len(which))
        )

    unsettled = np.arange(len(trials))
    drawn = 1
    means = sample(unsettled, drawn)
    for grown in GROWTH:
        summary, errors = figures_and_errors(means[unsettled])
        is_close = is_close_call(summary, errors, enrolled[unsettled], design, final=final)
        unsettled = unsettled[is_close & is_comparable[unsettled]]
        # The new draws join the running means, weighted by their share of all the draws.
        new_means = sample(unsettled, grown - drawn)
        means[unsettled] += (new_means - means[unsettled]) * (1 - drawn / grown)
        drawn = grown
    summary, _ = figures_and_errors(means)
    return _conclusions(plan, trials, weeks, enrolled, summary, is_comparable, final=final)


def _conclusions(
    plan: Plan,
    trials: Ints,
    weeks: Floats,
    enrolled: Ints,
    summary: Summary,
    is_comparable: NDArray[np.bool_],
    *,
    final: bool,
) -> Look:
    return Look(
        trials=trials,
        weeks=weeks,
        enrolled=enrolled,
        best_arm=summary.p_best.argmax(axis=1) + 2,
        p_better=of_best_arm(summary, summary.p_better),
        p_phase3=of_best_arm(summary, summary.p_phase3),
        decisions=decision_of(summary, enrolled, plan.design, final=final, is_comparable=is_comparable),
        shares=allocate(summary, enrolled, plan.design),
        is_comparable=is_comparable,
    )


def _part(look: Look, which: np.ndarray) -> Look:
    """Return the look with only the trials that `which` selects, in that order."""
    return Look(*(getattr(look, field.name)[which] for field in fields(Look)))


def _with_follow_up(plan: Plan, cohort: Cohort, endings: list[Look]) -> Look:
    """Join the endings in the trials' order, with each trial's whole length as its weeks.

    Futility ends a trial at once. Any other ends with its last subject's final response.
    """
    columns = {}
    for field in fields(Look):
        columns[field.name] = np.concatenate([getattr(look, field.name) for look in endings])
    joined = Look(**columns)
    ended = _part(joined, joined.trials.argsort())
    last_arrival = cohort.arrivals[ended.trials, ended.enrolled.sum(axis=1) - 1]
    followed_up = np.maximum(last_arrival + plan.response_weeks[-1], 0)
    return replace(ended, weeks=np.where(ended.decisions == FUTILITY, ended.weeks, followed_up))
