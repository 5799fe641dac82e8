"""Analyzes an interim's table again under other priors, with the fast engine. Only a worker imports this."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from adaptive.engine.fast.kernel import Effort, lane_means, random_seeds
from adaptive.engine.fast.model import model_of
from adaptive.engine.fast.posterior import figures_and_errors
from adaptive.engine.inputs import EMAX, Design, Subjects
from adaptive.engine.rules import decision_of, is_close_call

# Each copy of the table is sampled in every lane. This holds the error of P(better) to about 0.003.
COPIES = 32
EFFORT = Effort(rounds=8, warm_up=20, draws=20, with_phase3=False)
SMOOTHING_FACTOR = 10
IMPUTATION_FACTOR = 5


def sensitivity(subjects: Subjects, design: Design, seed: int) -> list[dict[str, Any]]:
    """Return the best arm, its P(better) and the decision under each of the `alternatives`."""
    return [
        {"prior": label, **_analyze(subjects, alternative, seed)}
        for label, alternative in alternatives(design)
    ]


def alternatives(design: Design) -> Iterator[tuple[str, Design]]:
    """Yield the design, and then designs that each differ from it in one prior, with their labels."""
    yield "As designed", design

    for change, mean, sd in (
        ("lower", design.control_mean - design.control_sd, design.control_sd),
        ("higher", design.control_mean + design.control_sd, design.control_sd),
        ("vaguer", design.control_mean, 2 * design.control_sd),
    ):
        label = f"Control {change}: log-odds Normal({mean:.3g}, SD {sd:.3g})"
        yield label, replace(design, control_mean=mean, control_sd=sd)

    for change, factor in (("More", 1 / SMOOTHING_FACTOR), ("Less", SMOOTHING_FACTOR)):
        if design.model == EMAX:
            shape, scale = design.off_curve_prior
            changed = replace(design, off_curve_prior=(shape, scale * factor))
        else:
            shape = design.drift_shape
            scale = design.drift_scale
            changed = replace(design, drift_scale=scale * factor)
        yield f"{change} smoothing across arms: InverseGamma({shape:g}, {scale * factor:g})", changed

    flat = (1.0, 1.0)
    yield _with_imputation_priors("flat", design, flat, flat)
    after_yes = _strengthened(design.prior_after_early_yes)
    after_no = _strengthened(design.prior_after_early_no)
    yield _with_imputation_priors("stronger", design, after_yes, after_no)


def _strengthened(prior: tuple[float, float]) -> tuple[float, float]:
    return IMPUTATION_FACTOR * prior[0], IMPUTATION_FACTOR * prior[1]


def _with_imputation_priors(
    change: str, design: Design, after_yes: tuple[float, float], after_no: tuple[float, float]
) -> tuple[str, Design]:
    label = (
        f"Imputation {change}: Beta({after_yes[0]:g}, {after_yes[1]:g}) after a yes, "
        f"Beta({after_no[0]:g}, {after_no[1]:g}) after a no"
    )
    return label, replace(design, prior_after_early_yes=after_yes, prior_after_early_no=after_no)


def _analyze(subjects: Subjects, design: Design, seed: int) -> dict[str, Any]:
    # Every prior gets the same seeds, so that less of a difference between them is chance.
    seeds = random_seeds(np.random.default_rng(seed), COPIES)
    arms = np.array([subjects.arms] * COPIES)
    responses = np.array([subjects.responses] * COPIES)
    # [copy, lane, field, arm]
    means = lane_means(model_of(design), EFFORT, arms, responses, None, seeds)
    summary, errors = figures_and_errors(means.reshape(-1, *means.shape[2:]))
    enrolled = np.bincount(subjects.arms - 1, minlength=design.arm_count)
    best_index = int(summary.p_best.argmax())
    return {
        # Index 0 of the active arms is arm 2.
        "best_arm": best_index + 2,
        "p_better": float(summary.p_better[best_index]),
        "error": float(errors.p_better[best_index]),
        "decision": str(decision_of(summary, enrolled, design, final=False)),
        "is_close_call": bool(is_close_call(summary, errors, enrolled, design, final=False)),
    }
