"""The hierarchical EMAX model: θ = e0 + emax · v / (v + ed50) + ζ for the active arms, and control apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit

from adaptive.engine.inputs import Floats, Ints
from adaptive.engine.pymc_engine.emax_density import compiled_evaluate
from adaptive.engine.pymc_engine.libraries import Apply, Op, numba_funcify, pm, pt


@dataclass(frozen=True)
class Emax:
    """The EMAX model. `priors` has a pair each for control, e0, emax, ed50 and ζ's variance."""

    doses: tuple[float, ...]
    priors: tuple[tuple[float, ...], ...]

    def add_to_model(self, subjects: Any, successes: Any, copies: int) -> None:
        """Add independent copies of the posterior to the open PyMC model. Counts are [arm, copy]."""
        arm_count = len(self.doses)
        precisions = pm.Data("guide", np.ones(arm_count), shape=(arm_count,))
        position = pm.Flat("position", shape=(copies, arm_count + 2))
        density, _ = LogDensity()(position, subjects, successes, precisions, *self.constants())
        pm.Potential("posterior", density)

    def guide(self, subjects: Ints, successes: Floats) -> Floats:
        """Return roughly how precisely each arm's own data fix its log-odds, to scale the sampler's moves."""
        rates = (successes + 1) / (subjects + 2)
        precisions: Floats = subjects * rates * (1 - rates)
        _, control_sd = self.priors[0]
        precisions[0] += control_sd**-2
        return precisions

    def log_odds_at(self, position: Floats, guide: Floats) -> Floats:
        """Turn positions, [chain, draw, copy, axis], into log-odds, [chain, draw, arm, copy]."""
        rows = position.reshape(-1, position.shape[-1])
        no_data = np.zeros((len(self.doses), len(rows)))
        log_odds: Floats = compiled_evaluate()(rows, no_data, no_data, guide, *self.constants())[2]
        return log_odds.reshape(*position.shape[:-1], -1).swapaxes(2, 3)

    def constants(self) -> tuple[Floats, Floats]:
        """Return the doses and the priors as the arrays that the compiled density takes."""
        return np.array(self.doses, dtype=float), np.array(self.priors, dtype=float)


class LogDensity(Op):  # type: ignore[misc]
    """`emax_density.evaluate` as one PyTensor operation: the log density, and its gradient by position."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [pt.dscalar(), tensors[0].type()])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        density, gradient, _ = compiled_evaluate()(*inputs)
        output_storage[0][0] = np.array(density)
        output_storage[1][0] = gradient

    def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> Any:  # noqa: N802
        """Give PyTensor the gradient, which is the second output. Only the position has one."""
        return [output_grads[0] * outputs[1], *(value.zeros_like() for value in inputs[1:])]


@numba_funcify.register(LogDensity)  # type: ignore[untyped-decorator]
def _log_density_for_numba(op: LogDensity, **_: Any) -> Any:
    evaluate = compiled_evaluate()

    @njit
    def log_density(*inputs: Floats) -> tuple[Floats, Floats]:
        density, gradient, _ = evaluate(*inputs)
        return np.array(density), gradient

    return log_density
