"""Judges the final outcome under each rule that the study states, for a data cut."""

from collections.abc import Sequence

from adaptive.responses import responses_of, stated_rules
from crfs.casebooks.casebook import Casebook
from hobit.trial.study.schema import Band, Study
from reports.interim_rows import OutcomeRule

LABELS = {"gcs": "GCS", "impact": "IMPACT risk"}


def outcome_rules(study: Study) -> list[OutcomeRule]:
    """Return the rules, the study's own first. There are none if the final response needs no cutoff."""
    if study.outcome.responses[-1].kind != "favourable":
        return []
    return [
        OutcomeRule(key, LABELS[key], _in_words(bands)) for key, bands in stated_rules(study.outcome).items()
    ]


def finals_by_other_rules(casebook: Casebook, *, is_locked: bool) -> dict[str, str]:
    """Return the subject's final response under each rule but the study's own, by the rule's key."""
    outcome = casebook.study.outcome
    assignment = casebook.subject.assignment
    return {
        key: responses_of(casebook, assignment, is_locked=is_locked, rule=key)[-1]
        for key in stated_rules(outcome)
        if key != outcome.rule
    }


def _in_words(bands: Sequence[Band]) -> str:
    *limited, last = bands
    if not limited:
        return f"{last.needs} for everyone"
    parts = []
    for band in limited:
        limit = f"up to {band.up_to:g}" if band.below is None else f"below {band.below:g}"
        parts.append(f"{band.needs} if it is {limit}")
    return f"{', '.join(parts)}, and otherwise {last.needs}"
