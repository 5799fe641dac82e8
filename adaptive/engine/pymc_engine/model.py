"""Chooses the complete-data model that the design names, and compiles it."""

from functools import cache
from typing import Any

import numpy as np

from adaptive.engine.inputs import EMAX, NDLM, Design
from adaptive.engine.pymc_engine.emax import Emax
from adaptive.engine.pymc_engine.libraries import nutpie, pm
from adaptive.engine.pymc_engine.ndlm import Ndlm

# Imputed data sets sampled side by side. More spread the cost of a call, but shorten the sampler's step.
BATCH = 32

# Each samples a "position", which becomes log-odds with the help of a "guide" worked out from the data.
Prior = Ndlm | Emax


def prior_of(design: Design) -> Prior:
    """Return the part of the design that is compiled into the model."""
    control = (design.control_mean, design.control_sd)
    if design.model == NDLM:
        return Ndlm(design.doses, *control, design.drift_shape, design.drift_scale)
    if design.model == EMAX:
        curve = (design.e0_prior, design.emax_prior, design.ed50_prior, design.off_curve_prior)
        return Emax(design.doses, (control, *curve))
    raise ValueError(f"There is no dose model named {design.model!r}.")


def build_model(prior: Prior) -> Any:
    """Return a PyMC model of BATCH independent complete data sets. The counts are [arm, copy]."""
    shape = (len(prior.doses), BATCH)
    with pm.Model(check_bounds=False) as model:
        subjects = pm.Data("subjects", np.zeros(shape), shape=shape)
        successes = pm.Data("successes", np.zeros(shape), shape=shape)
        prior.add_to_model(subjects, successes, BATCH)
    return model


@cache
def compiled_model(prior: Prior) -> Any:
    """Return the model compiled for nutpie, which happens once in a process.

    Data are swapped in without compiling again. PyTensor also keeps most of the work on disk.
    """
    return nutpie.compile_pymc_model(build_model(prior))
