"""Finds keys of `study.toml` that are valid on their own but contradict each other."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

from hobit.trial.study.files import repeated, unknown

if TYPE_CHECKING:
    from hobit.trial.study.schema import Band, Design, Outcome, Study, Treatment

# The key and the message of each contradiction.
Contradictions = Iterator[tuple[str, str]]


def study_contradictions(study: Study) -> Contradictions:
    yield from _repeated_names(study)
    if study.treatment:
        yield from _in_holds(study.treatment)
    max_subjects = study.trial.max_subjects
    if study.burn_in_size > max_subjects:
        yield "arms.burn_in", f"{study.burn_in_size} subjects is more than trial.max_subjects, {max_subjects}"
    if study.design:
        yield from _in_design(study, study.design)
    yield from _in_visits(study)
    yield from _in_responses(study)
    yield from _in_outcome_rule(study.outcome)


def _repeated_names(study: Study) -> Contradictions:
    for key, items in (
        ("arms", study.arms),
        ("visits", study.visits),
        ("screening.criteria", study.screening.criteria),
        ("outcome.responses", study.outcome.responses),
    ):
        for name in repeated(item.name for item in items):
            yield f"{key}[{name}].name", "this name is used twice"
    for name in repeated(study.randomization.covariates):
        yield "randomization.covariates", f"'{name}' is listed twice"


def _in_holds(treatment: Treatment) -> Contradictions:
    for position, hold in enumerate(treatment.holds, start=1):
        limits = [limit for limit in (hold.resume_up_to, hold.resume_below) if limit is not None]
        if len(limits) != 1:
            yield f"treatment.holds[{position}]", "needs either 'resume_up_to' or 'resume_below'"


def _in_design(study: Study, design: Design) -> Contradictions:
    for arm in study.arms:
        if arm.dose is None:
            yield f"arms[{arm.name}].dose", "is needed by [design]"
        if "burn_in" not in arm.model_fields_set:
            yield f"arms[{arm.name}].burn_in", "is needed by [design]"
    for earlier, later in pairwise(study.arms):
        if earlier.dose is not None and later.dose is not None and later.dose <= earlier.dose:
            yield f"arms[{later.name}].dose", f"should be above the previous arm's dose, {earlier.dose:g}"
    max_subjects = study.trial.max_subjects
    if design.futility_from > max_subjects:
        message = f"{design.futility_from} subjects is more than trial.max_subjects, {max_subjects}"
        yield "design.futility_from", message
    if design.model == "emax" and design.emax is None:
        yield "design.emax", "is needed by the model 'emax'"
    if design.futility_p_better >= design.early_success_p_better:
        yield "design.futility_p_better", "should be below design.early_success_p_better"


def _in_visits(study: Study) -> Contradictions:
    for visit in study.visits:
        for form in repeated(visit.forms):
            yield f"visits[{visit.name}].forms", f"'{form}' is listed twice"
    screening = study.screening
    screening_visit = study.visit(screening.visit)
    if screening_visit is None:
        yield "screening.visit", _unknown_visit(study, screening.visit)
    elif screening.form not in screening_visit.forms:
        yield "screening.form", f"'{screening.form}' is not a form of the visit '{screening_visit.name}'"


def _in_responses(study: Study) -> Contradictions:
    days = []
    for response in study.outcome.responses:
        key = f"outcome.responses[{response.name}]"
        if response.name in ("subject", "arm"):
            yield f"{key}.name", "the subject table has a column of this name already"
        visit = study.visit(response.visit)
        if visit is None:
            yield f"{key}.visit", _unknown_visit(study, response.visit)
        elif visit.day is None:
            yield f"{key}.visit", f"the visit '{visit.name}' has no day"
        else:
            days.append(visit.day)
        needs_condition = response.kind != "favourable"
        if needs_condition != bool(response.true_when):
            yield f"{key}.true_when", "is needed by the kinds 'condition' and 'alive', and by no other"
    if days != sorted(set(days)):
        yield "outcome.responses", "should each have a later visit than the one before"


def _in_outcome_rule(outcome: Outcome) -> Contradictions:
    severity_field = outcome.gcs_field if outcome.rule == "gcs" else outcome.impact_field
    if not severity_field:
        yield f"outcome.{outcome.rule}_field", f"is needed by the rule '{outcome.rule}'"
    if not outcome.bands:
        yield f"outcome.{outcome.rule}_bands", f"is needed by the rule '{outcome.rule}'"
    yield from _in_bands("outcome.gcs_bands", outcome.gcs_bands)
    yield from _in_bands("outcome.impact_bands", outcome.impact_bands)


def _in_bands(key: str, bands: list[Band]) -> Contradictions:
    all_limits = []
    for position, band in enumerate(bands, start=1):
        limits = [limit for limit in (band.below, band.up_to) if limit is not None]
        is_last = position == len(bands)
        if is_last and limits:
            yield f"{key}[{position}]", "the last band takes all that is left, so it has no limit"
        elif not is_last and len(limits) != 1:
            yield f"{key}[{position}]", "needs either 'below' or 'up_to'"
        all_limits += limits
    if all_limits != sorted(set(all_limits)):
        yield key, "the limits should rise"


def _unknown_visit(study: Study, name: str) -> str:
    return unknown("visit", name, [visit.name for visit in study.visits])
