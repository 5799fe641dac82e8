"""The first-order normal dynamic linear model on log-odds (protocol §13.3).

The sampler moves in a space where log-odds = BEND · sinh(axes @ position / BEND). The prior accounts for
the change of variables, so these choices alter only how fast the chains mix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.engine.inputs import Floats, Ints
from adaptive.engine.pymc_engine.libraries import pm, pt

# The bend is slight for ordinary rates and logarithmic far out. An empty arm, or one of all successes,
# keeps the prior's Cauchy tail, which NUTS cannot explore as it stands.
BEND = 2.0


@dataclass(frozen=True)
class Ndlm:
    """The NDLM's doses and priors."""

    doses: tuple[float, ...]
    control_mean: float
    control_sd: float
    drift_shape: float
    drift_scale: float

    def add_to_model(self, subjects: Any, successes: Any, copies: int) -> None:
        """Add independent copies of the posterior to the open PyMC model. Counts are [arm, copy]."""
        arm_count = len(self.doses)
        gaps = np.diff(self.doses)[:, None]
        axes = pm.Data("guide", np.eye(arm_count), shape=(arm_count, arm_count))

        # The prior is stated below, on log-odds. One exponential gives both sinh and its derivative.
        position = pm.Flat("position", shape=(arm_count, copies))
        grown = pt.exp((axes[:, :, None] * position).sum(axis=1) / BEND)
        log_odds = BEND * (grown - 1 / grown) / 2
        pm.Potential("jacobian", pt.log((grown + 1 / grown) / 2).sum())

        # Normal steps with τ² ~ InverseGamma integrated out are jointly Student's t, which has no funnel.
        roughness = (pt.square(log_odds[1:] - log_odds[:-1]) / gaps).sum(axis=0)
        exponent = self.drift_shape + len(gaps) / 2
        pm.Potential("steps", -exponent * pt.log(self.drift_scale + roughness / 2).sum())

        control = pm.Normal.dist(self.control_mean, self.control_sd)
        pm.Potential("control", pm.logp(control, log_odds[0]).sum())

        # The binomial likelihood, without the coefficient that pm.Binomial would work out at every step.
        pm.Potential("outcomes", (successes * log_odds - subjects * pt.softplus(log_odds)).sum())

    def guide(self, subjects: Ints, successes: Floats) -> Floats:
        """Return the principal axes of a rough normal approximation to the posterior.

        The sampler moves along them, because neighboring arms are strongly correlated.
        """
        steps = np.diff(np.eye(len(self.doses)), axis=0)
        typical_variances = np.diff(self.doses) * self.drift_scale / self.drift_shape
        precision = steps.T @ (steps / typical_variances[:, None])
        precision += np.diag(successes * (subjects - successes) / np.maximum(subjects, 1))
        precision[0, 0] += self.control_sd**-2
        values, vectors = np.linalg.eigh(precision)
        axes: Floats = vectors / np.sqrt(values)
        return axes

    def log_odds_at(self, position: Floats, guide: Floats) -> Floats:
        """Turn positions, [chain, draw, axis, copy], into log-odds, [chain, draw, arm, copy]."""
        return BEND * np.sinh(guide @ position / BEND)
