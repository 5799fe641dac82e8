"""Convert the study definition's [design] to the form that the analysis engines take."""

import re
from collections.abc import Iterable

from adaptive.engine.inputs import CONTROL, Design
from hobit.errors import Refused
from hobit.tables.errors import shorten
from hobit.trial.study import schema
from hobit.trial.study.schema import Study


def require_design(study: Study, purpose: str) -> schema.Design:
    """Return the study's [design], or refuse with a message that starts with `purpose`."""
    if study.design is None:
        raise Refused(
            f"{purpose} needs an adaptive design, and {study.trial.name} has none: "
            "there is no [design] in its study.toml."
        )
    return study.design


def parse_closed_arms(text: str) -> tuple[int, ...]:
    """Return the arm numbers in a typed list such as "3,5". An empty list closes no arm."""
    arms = []
    for part in re.findall(r"[^,;\s\[\]]+", text):
        if not re.fullmatch(r"[0-9]{1,4}", part):
            raise Refused(f"'{shorten(part)}' is not an arm's number. Type the closed arms as in 3,5.")
        arms.append(int(part))
    return tuple(arms)


def design_of(study: Study, closed_arms: Iterable[int] = ()) -> Design:
    """Return the engines' design, with these arms closed. The Emax priors are empty if there are none."""
    design = require_design(study, "The analysis")
    closed = tuple(sorted(set(closed_arms)))
    for number in closed:
        if not CONTROL < number <= len(study.arms):
            raise Refused(
                f"Arm {number} cannot be closed. Arm 1 is control, and the last is {len(study.arms)}."
            )
    emax = design.emax
    after_yes = design.prior_after_early_yes
    after_no = design.prior_after_early_no
    return Design(
        doses=tuple(arm.dose or 0.0 for arm in study.arms),
        control_mean=design.control_mean,
        control_sd=design.control_sd,
        drift_shape=design.drift_shape,
        drift_scale=design.drift_scale,
        prior_after_early_yes=(after_yes[0], after_yes[1]),
        prior_after_early_no=(after_no[0], after_no[1]),
        control_share=study.randomization.control_share,
        phase3_per_arm=design.phase3_per_arm,
        phase3_alpha=design.phase3_alpha,
        futility_from=design.futility_from,
        futility_p_better=design.futility_p_better,
        early_success_from=design.early_success_from,
        early_success_p_better=design.early_success_p_better,
        success_p_better=design.success_p_better,
        success_p_phase3=design.success_p_phase3,
        max_r_hat=design.diagnostics.max_r_hat,
        min_effective_draws=design.diagnostics.min_effective_draws,
        max_divergences=design.diagnostics.max_divergences,
        model=design.model,
        e0_prior=(emax.e0_mean, emax.e0_sd) if emax else (),
        emax_prior=(emax.emax_mean, emax.emax_sd) if emax else (),
        ed50_prior=(emax.ed50_mean, emax.ed50_sd) if emax else (),
        off_curve_prior=(emax.off_curve_shape, emax.off_curve_scale) if emax else (),
        closed_arms=closed,
    )
