"""The fast engine: the same posterior as the PyMC engine's, from separate code compiled by numba.

docs/contributing/fast-engine.md is the map of this package. To change the compiled code, read lanes.py first.
"""

from collections.abc import Callable, Sequence
from importlib.metadata import version
from itertools import cycle, islice

import numpy as np

from adaptive.engine.evidence import can_compare
from adaptive.engine.fast.kernel import LAST_DRAW, Effort
from adaptive.engine.fast.model import model_of
from adaptive.engine.fast.pairs import average_r_hat, new_batch, run_batch, stray_r_hat
from adaptive.engine.fast.posterior import figures_and_errors
from adaptive.engine.inputs import Design, Floats, Subjects
from adaptive.engine.results import Analysis, Diagnostics
from adaptive.engine.rules import conclude

LIBRARIES = ("numba", "llvmlite", "numpy")
LONG_CHAINS = Effort(rounds=1, warm_up=50, draws=200)
# Each attempt's thinning and number of batches. Chains that disagree are run again, longer and fewer.
ATTEMPTS = ((1, 512), (4, 256), (16, 128))


def analyze(
    subjects: Subjects,
    design: Design,
    *,
    final: bool,
    seed: int,
    scale: int = 1,
    progress: Callable[[str], None] | None = None,
) -> Analysis:
    """Return the posterior's figures, the next allocation and the decision for one trial.

    The caller must check `diagnostics.failures(design)` before acting on the result.
    `scale` multiplies the number of imputations, so 4 halves the standard errors.
    """
    if progress:
        progress("Sampling. The first run also compiles the engine")
    return analyze_mixture([subjects], design, final=final, seed=seed, scale=scale)


def analyze_mixture(
    completions: Sequence[Subjects],
    design: Design,
    *,
    final: bool,
    seed: int,
    scale: int = 1,
    scores: Floats | None = None,
    score_sd: float = 0,
) -> Analysis:
    """Analyze the even mixture of several versions of one trial, as after multiple imputation.

    With `scores`, one a subject, the final outcome is normal, with an SD of about `score_sd`.
    The arms' figures and the contrasts are then in the units of those scores.
    """
    rng = np.random.default_rng(seed)
    model = model_of(design, score_sd)
    for thinning, batch_count in ATTEMPTS:
        effort = LONG_CHAINS._replace(thinning=thinning, with_last_draw=True)
        # Every completion gets a batch, and they take turns if there are batches to spare.
        chosen = islice(cycle(completions), max(batch_count * scale, len(completions)))
        batches = [new_batch(completion, scores, rng) for completion in chosen]
        # [chain, batch, lane, field, arm]
        by_chain = np.stack([run_batch(model, effort, batch) for batch in batches], axis=1)
        means = np.ascontiguousarray(by_chain[..., :LAST_DRAW, :])
        fields_and_arms = means.shape[3:]
        r_hat = average_r_hat(means.reshape(2, -1, *fields_and_arms), effort.draws)
        if r_hat <= design.max_r_hat:
            r_hat = stray_r_hat(model, effort, batches, means) or r_hat
            break

    if len(completions) > 1:
        # A batch's lanes share a completion, so only whole batches are independent.
        replicates = means.mean(axis=(0, 2))
    else:
        replicates = means.mean(axis=0).reshape(-1, *fields_and_arms)
    summary, errors = figures_and_errors(replicates)
    imputations = means.shape[1] * means.shape[2]
    draws = 2 * imputations * effort.draws
    # The number of independent draws that would give the same standard error.
    effective = (summary.sd / np.maximum(errors.mean, 1e-12)) ** 2
    # One draw from each chain is enough for the intervals, because the chains are many and independent.
    last_draws = by_chain[..., LAST_DRAW, :].reshape(-1, design.arm_count)
    trial = completions[0]
    is_comparable = can_compare(trial.arms, trial.responses, final=final, closed_arms=design.closed_arms)
    return conclude(
        summary,
        errors,
        np.bincount(trial.arms - 1, minlength=design.arm_count),
        design,
        final=final,
        diagnostics=Diagnostics(
            r_hat=r_hat,
            effective_draws=float(min(effective.min(), draws)),
            divergences=0,
            imputations=imputations,
            draws=draws,
            reruns=ATTEMPTS.index((thinning, batch_count)),
        ),
        versions={name: version(name) for name in LIBRARIES},
        is_comparable=bool(is_comparable),
        effects=last_draws,
        is_score=scores is not None,
    )


def load(design: Design) -> None:
    """Compile now, so that the first analysis need not."""
    nobody = Subjects(np.empty(0, dtype=int), np.empty((0, 1), dtype=int))
    run_batch(model_of(design), LONG_CHAINS, new_batch(nobody, None, np.random.default_rng(0)))
