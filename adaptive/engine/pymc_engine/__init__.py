"""The trial's analysis, with PyMC sampled by nutpie. docs/statistics/analysis.md describes the method."""

from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from adaptive.engine.evidence import can_compare
from adaptive.engine.inputs import Design, Subjects
from adaptive.engine.pymc_engine.imputation import impute
from adaptive.engine.pymc_engine.model import BATCH, compiled_model, prior_of
from adaptive.engine.pymc_engine.pooling import mix
from adaptive.engine.pymc_engine.sampling import Effort, diagnose, sample_batch
from adaptive.engine.pymc_engine.tally import tally
from adaptive.engine.pymc_engine.thinning import thin
from adaptive.engine.results import Analysis
from adaptive.engine.rules import conclude

LIBRARIES = ("pymc", "nutpie", "pytensor", "numba", "numpy", "scipy")
FULL_EFFORT = Effort()
# Imputing is cheap and sampling is not, so 2 ** HALVINGS imputations are drawn for each one that is kept.
HALVINGS = 5


def analyze(
    subjects: Subjects,
    design: Design,
    *,
    final: bool,
    seed: int,
    progress: Callable[[str], None] | None = None,
    effort: Effort | None = None,
    scale: int = 1,
) -> Analysis:
    """Return the posterior's figures, the next allocation and the decision for one trial.

    The caller must check `diagnostics.failures(design)` before acting on the result.
    `scale` multiplies the number of batches, so 4 halves the standard errors.
    """
    report = progress or (lambda text: None)
    effort = effort or FULL_EFFORT
    imputation_rng, sampler_rng = np.random.default_rng(seed).spawn(2)
    counts = tally(subjects, design.arm_count)
    pool_size = effort.batches * BATCH * 2**HALVINGS
    pools = [impute(counts, design, imputations=pool_size, rng=imputation_rng) for _ in range(scale)]
    successes = np.concatenate([thin(pool, halvings=HALVINGS, rng=imputation_rng) for pool in pools])
    batch_count = effort.batches * scale

    report("Compiling the model")
    compiled_model(prior_of(design))
    batches = []
    for number, imputed in enumerate(np.split(successes, batch_count), start=1):
        report(f"Sampling batch {number} of {batch_count}")
        batch = sample_batch(counts.analysed, imputed, design, effort, sampler_rng)
        batches.append(batch)
        if batch.r_hat > design.max_r_hat or batch.divergences > design.max_divergences:
            # The diagnostics will fail whatever follows, and reruns are slow.
            effort = replace(effort, reruns=0)

    summaries = [summary for batch in batches for summary in batch.summaries]
    summary, errors = mix(summaries, successes, np.concatenate(pools))
    is_comparable = can_compare(
        subjects.arms, subjects.responses, final=final, closed_arms=design.closed_arms
    )
    return conclude(
        summary,
        errors,
        counts.enrolled,
        design,
        final=final,
        diagnostics=diagnose(batches, imputations=len(successes)),
        versions={name: version(name) for name in LIBRARIES},
        is_comparable=bool(is_comparable),
        effects=np.concatenate([batch.log_odds for batch in batches]),
    )


def load(design: Design) -> None:
    """Compile now, so that the first analysis need not."""
    compiled_model(prior_of(design))
