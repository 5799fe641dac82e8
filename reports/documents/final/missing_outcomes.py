"""How many final outcomes are missing, and the result under each way of handling them (protocol §13.5.2)."""

from collections.abc import Iterator

from adaptive.final import missing
from reports.cut import AssignedRow
from reports.documents.blocks import Block, Line, Section, Table, Text, note
from reports.documents.breakdown import Breakdown
from reports.documents.final.fits import PRIMARY, Fit
from reports.documents.final.formats import points, with_interval
from reports.documents.final.inputs import labels_of, subjects_of, with_outcome
from reports.documents.final.rates_figure import rates_figure
from reports.documents.final.verdict import VERDICTS
from reports.documents.numbers import NONE, counted, fixed, share
from reports.documents.stopping import stopping_interim

# For a trial that was stopped, whose verdict does not come from the final thresholds.
THRESHOLDS = {"success": "Met", "no_success": "Not met"}


def missing_outcomes(breakdown: Breakdown, fits: dict[str, Fit]) -> Section:
    cut = breakdown.cut
    missing_flags = missing.is_missing(subjects_of(cut))
    unknown = [row for row, is_missing in zip(cut.assigned, missing_flags, strict=True) if is_missing]
    covariates = labels_of(cut, cut.reporting.final.imputation_covariates)
    blocks: list[Block] = [
        Text(
            f"The final outcome is missing for {share(len(unknown), len(cut.assigned))} of "
            f"{counted(len(cut.assigned), 'subject')}.",
            "follows",
        ),
        *_counts(breakdown, unknown),
        _comparison(breakdown, fits),
        note(f"The regression uses the arm, the early responses, and: {covariates}."),
        *rates_figure(breakdown, fits, "The modeled rates, by the handling of missing outcomes"),
    ]
    blocks += [fit.block(breakdown, name) for name, fit in fits.items() if name != PRIMARY]
    return Section("Missing outcomes and sensitivity", blocks)


def _counts(breakdown: Breakdown, unknown: list[AssignedRow]) -> Iterator[Block]:
    """Yield a table in which each subject counts once, and until the lock a note on the deaths."""
    cut = breakdown.cut
    known = with_outcome(cut)
    accounted_for = {row.subject for row in [*known, *unknown]}
    lines = [breakdown.subjects_with("Final outcome known", known)]
    if died_early := [row for row in cut.assigned if row.subject not in accounted_for]:
        lines.append(breakdown.subjects_with("Dead, not yet due", died_early))
    lines.append(breakdown.subjects_with("Outcome missing", unknown, "group"))
    if unanswered := [row for row in unknown if not any(row.responses)]:
        lines.append(breakdown.subjects_with("No response to impute from", unanswered, "inner"))
    yield from breakdown.tables("Subjects", lines, "Known and missing final outcomes")
    if not cut.is_locked:
        dead = {row.subject for row in cut.progress if row.died}
        yield note(
            "Until the final lock, a death counts only from a visit's date, as at an interim: "
            f"{sum(row.subject in dead for row in unknown)} of the missing have died. Complete cases "
            "still hold early deaths without the survivors who are yet to be seen, so their rates "
            "are too low."
        )


def _comparison(breakdown: Breakdown, fits: dict[str, Fit]) -> Table:
    is_stopped = stopping_interim(breakdown.cut) is not None
    words = THRESHOLDS if is_stopped else VERDICTS
    column = "Final thresholds" if is_stopped else "Verdict"
    head = ["Analysis", "Best arm", column, "Risk difference, points", "P(better)", "P(phase III)"]
    lines = [Line([name, *_cells(breakdown, fit, words)]) for name, fit in fits.items()]
    title = "The best arm, by the handling of missing outcomes"
    return Table(head, lines, (27, 15, 13), title, weights=(2, 1, 1.1))


def _cells(breakdown: Breakdown, fit: Fit, words: dict[str, str]) -> list[str]:
    best = fit.best
    if fit.result is None or best is None:
        return [NONE] * 5
    verdict = words[fit.result["decision"]]
    if fit.result["is_close_call"]:
        verdict += " (close)"
    return [
        breakdown.name_of(best["arm"]),
        verdict,
        with_interval(fit.effect(best["arm"], "risk_difference"), points),
        fixed(best["p_better"], 3),
        fixed(best["p_phase3"], 3),
    ]
