"""Runs NUTS on one batch of imputed data sets."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.engine import convergence
from adaptive.engine.inputs import Design, Floats, Ints
from adaptive.engine.pymc_engine.libraries import nutpie
from adaptive.engine.pymc_engine.model import BATCH, compiled_model, prior_of
from adaptive.engine.pymc_engine.summary import summarize
from adaptive.engine.results import Diagnostics, Summary

# Ordinary trajectories double 3 to 5 times. The limit bounds the time spent on a hopeless posterior.
MAX_DEPTH = 7


@dataclass(frozen=True)
class Effort:
    """How much to sample. `batches` is a power of 2; `warm_up` and `draws` are for each chain."""

    batches: int = 8
    chains: int = 2
    warm_up: int = 100
    draws: int = 400
    target_accept: float = 0.85
    reruns: int = 2


@dataclass(frozen=True, eq=False)
class Batch:
    """A batch's results: a summary for each imputation, diagnostics, and the draws themselves.

    `effective_draws` is [arm], and `log_odds` is [draw, arm], with as many draws from each imputation.
    """

    summaries: list[Summary]
    draws: int
    r_hat: float
    effective_draws: Floats
    divergences: int
    reruns: int
    log_odds: Floats = field(default_factory=lambda: np.empty((0, 0)))


def sample_batch(
    subjects: Ints, successes: Ints, design: Design, effort: Effort, rng: np.random.Generator
) -> Batch:
    """Sample the posteriors of one batch. `subjects` is [arm] and `successes` [imputation, arm].

    A batch that mixes too slowly or diverges is run again, for longer and with shorter steps.
    """
    prior = prior_of(design)
    guide = prior.guide(subjects, successes.mean(axis=0))
    model = compiled_model(prior).with_data(
        subjects=np.tile(subjects, (BATCH, 1)).T, successes=successes.T, guide=guide
    )
    for reruns in range(effort.reruns + 1):
        batch = _run(model, guide, design, effort, reruns, seed=int(rng.integers(2**63)))
        if batch.r_hat <= design.max_r_hat and not batch.divergences:
            break
    return batch


def diagnose(batches: list[Batch], imputations: int) -> Diagnostics:
    """Combine the batches' diagnostics into those of the whole analysis."""
    return Diagnostics(
        # numpy's max and min pass NaN on, where Python's may drop it.
        r_hat=float(np.max([batch.r_hat for batch in batches])),
        effective_draws=float(np.sum([batch.effective_draws for batch in batches], axis=0).min()),
        divergences=sum(batch.divergences for batch in batches),
        imputations=imputations,
        draws=sum(batch.draws for batch in batches),
        reruns=sum(batch.reruns for batch in batches),
    )


def _run(model: Any, guide: Floats, design: Design, effort: Effort, reruns: int, seed: int) -> Batch:
    stretch = 2**reruns
    sampler = nutpie.sample(
        model,
        chains=effort.chains,
        tune=effort.warm_up * stretch,
        draws=effort.draws * stretch,
        target_accept=1 - (1 - effort.target_accept) / stretch,
        maxdepth=MAX_DEPTH,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        # The blocking call answers Ctrl-C by returning a partial trace as if it were whole.
        blocking=False,
    )
    trace = sampler.wait()
    # Thinning a longer run keeps every imputation at the same weight in the mixture.
    position = trace.posterior["position"].to_numpy()[:, ::stretch]
    log_odds = prior_of(design).log_odds_at(position, guide)
    by_arm = log_odds.transpose(2, 3, 0, 1)  # [arm, imputation, chain, draw]
    by_imputation = by_arm.reshape(len(by_arm), BATCH, -1).transpose(1, 2, 0)
    return Batch(
        summaries=[summarize(draws, design) for draws in by_imputation],
        draws=by_arm[0].size,
        r_hat=float(np.max([convergence.r_hat(arm) for arm in by_arm])),
        effective_draws=np.array([convergence.effective_draws(arm) for arm in by_arm]),
        divergences=int(trace.sample_stats["diverging"].sum()),
        reruns=reruns,
        log_odds=by_imputation.reshape(-1, len(by_arm)),
    )
