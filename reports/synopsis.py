"""The study in a few sentences, which a data cut keeps. Nothing in it comes from a subject."""

from collections.abc import Callable
from dataclasses import dataclass

from hobit.trial.study.schema import Band, Study


@dataclass(frozen=True)
class Synopsis:
    design: str
    # The eligibility criteria.
    population: list[str]
    # Each arm's name and treatment, in the study's order, which says nothing of its letter.
    arms: list[tuple[str, str]]
    outcome: str


def synopsis_of(study: Study, label_of: Callable[[str], str]) -> Synopsis:
    """Return the study's synopsis. `label_of` gives the label of a field, from its name."""
    return Synopsis(
        design=_design(study, label_of),
        population=[criterion.label for criterion in study.screening.criteria],
        arms=[(arm.name, arm.treatment) for arm in study.arms],
        outcome=_outcome(study, label_of),
    )


def _design(study: Study, label_of: Callable[[str], str]) -> str:
    randomization = study.randomization
    sentences = [f"A randomized trial with {len(study.arms)} arms."]
    control_share = f"{100 * randomization.control_share:.3g}%"
    if study.burn_in_size:
        sentences.append(
            f"The first {study.burn_in_size} subjects fill fixed quotas. "
            f"After them, control's share is {control_share}."
        )
    else:
        sentences.append(f"Control's share of the subjects is {control_share}.")
    if study.design:
        sentences.append(
            f"Every {study.design.interim_every_weeks} weeks, a Bayesian interim analysis checks the "
            "stopping rules and sets the shares of the other arms."
        )
    balanced = [label_of(name) for name in randomization.covariates]
    if randomization.balance_sites:
        balanced.append("Site")
    if balanced:
        sentences.append(f"The arms are balanced on: {'; '.join(balanced)}.")
    return " ".join(sentences)


def _outcome(study: Study, label_of: Callable[[str], str]) -> str:
    outcome = study.outcome
    [visit] = [visit for visit in study.visits if visit.name == outcome.responses[-1].visit]
    *limited, last = outcome.bands
    text = f"A favorable GOS-E at {visit.label}."
    if not limited:
        return f"{text} That is a score of {last.needs} or more."
    severity = label_of(outcome.gcs_field if outcome.rule == "gcs" else outcome.impact_field)
    needs = "; ".join([*map(_band, limited), f"otherwise, {last.needs} or more"])
    return f"{text} What is favorable depends on {severity}: {needs}."


def _band(band: Band) -> str:
    limit = f"up to {band.up_to:g}" if band.below is None else f"below {band.below:g}"
    return f"{limit}, a GOS-E of {band.needs} or more"
