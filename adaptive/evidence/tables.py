"""Lays out an interim's evidence as tables of text, so that its page and the closed report say the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from adaptive.evidence.counts import observed
from adaptive.models import DECISIONS

# A result, its evidence, or a part of either, as it is stored in JSON.
Stored = Mapping[str, Any]
# What the reader calls each arm, by its number, in the order in which to list them.
Names = Mapping[int, str]

NONE = "–"
NOT_STORED = "It was not computed when this interim was run."
ENDINGS = {
    "early_success": "Stops for early success",
    "final_success": "Succeeds at the final analysis",
    "no_success": "Does not succeed at the final analysis",
    "futility": "Stops for futility",
    "power": "Succeeds, early or at the end",
}


@dataclass(frozen=True)
class EvidenceTable:
    """One part of the evidence. If it has no rows, the note says why."""

    title: str
    note: str
    head: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    # The width of each leading column of text, as a percentage. The other columns hold numbers.
    widths: Sequence[float] = ()
    ends_with_total: bool = False


def evidence_tables(result: Stored, evidence: Stored, names: Names) -> list[EvidenceTable]:
    """Return a table for each part of the evidence, as `evidence_of` gives it."""
    tables = []
    if "counts" in evidence:
        tables.append(_outcomes(evidence, names))
        if evidence["counts"]["early_to_final"]:
            tables.append(_early_to_final(evidence))
        tables.append(_rates(result, evidence, names))
    else:
        tables.append(_gap("Observed, imputed and missing outcomes", "counts", evidence))
    tables.append(_sensitivity(evidence, names))
    tables.append(_forecast(evidence))
    return tables


def marked(name: str, *, is_closed: bool) -> str:
    """Return an arm's name, marked if the arm is suspended or dropped."""
    return f"{name} (closed)" if is_closed else name


def _gap(title: str, part: str, evidence: Stored) -> EvidenceTable:
    why = evidence.get("gaps", {}).get(part, NOT_STORED)
    return EvidenceTable(title, f"Not available. {why}")


def _outcomes(evidence: Stored, names: Names) -> EvidenceTable:
    *early_visits, final_visit = evidence["visits"]
    head = ["Arm", "Enrolled", "Favorable", "Unfavorable", "Dead", "Dead, not yet due"]
    head += [f"Imputed from {visit}" for visit in early_visits]
    head.append("Missing")
    counts_by_name = {}
    for arm, name in names.items():
        counts = evidence["counts"]["arms"][arm - 1]
        known = [counts[key] for key in ("enrolled", "favorable", "unfavorable", "died", "died_early")]
        counts_by_name[name] = [*known, *counts["imputed"], counts["missing"]]
    totals = [sum(column) for column in zip(*counts_by_name.values(), strict=True)]
    rows = [[name, *map(str, numbers)] for name, numbers in counts_by_name.items()]
    rows.append(["All", *map(str, totals)])
    note = (
        f"Each subject is counted once. Favorable, unfavorable and dead are the responses observed at "
        f"{final_visit}. A subject who is dead at an earlier visit, and not yet due at that one, is a known "
        "failure to the model. Anyone else is imputed from their latest early response. Missing means no "
        "response at all, and adds nothing to the model. A death is counted only from the date of the next "
        "visit, so these can be fewer than the deaths that have been reported."
    )
    return EvidenceTable(
        "Observed, imputed and missing outcomes", note, head, rows, widths=(15,), ends_with_total=True
    )


def _early_to_final(evidence: Stored) -> EvidenceTable:
    visits = evidence["visits"]
    rows = []
    for counts in evidence["counts"]["early_to_final"]:
        answer = "yes" if counts["is_yes"] else "no"
        known = counts["favorable"] + counts["unfavorable"]
        rows.append(
            [
                f"{visits[counts['visit']]}: {answer}",
                str(counts["favorable"]),
                str(counts["unfavorable"]),
                _out_of(counts["favorable"], known),
                _percent(counts["chance"]),
                str(counts["imputed"]),
            ]
        )
    head = [
        "Early response",
        f"Favorable at {visits[-1]}",
        "Unfavorable or dead",
        "Observed rate",
        "Chance used to impute",
        "Subjects imputed from it",
    ]
    note = (
        "The arms are pooled. A yes is the good result at that visit. The chance is the mean of the prior "
        "updated by these counts, so with few subjects it is mostly the prior's."
    )
    return EvidenceTable("From early to final response", note, head, rows, widths=(24,))


def _rates(result: Stored, evidence: Stored, names: Names) -> EvidenceTable:
    rows = []
    for arm, name in names.items():
        figures = result["arms"][arm - 1]
        favorable, known = observed(evidence["counts"]["arms"][arm - 1])
        interval = "Not stored"
        if figures.get("lower") is not None:
            interval = f"{_percent(figures['lower'])} to {_percent(figures['upper'])}"
        rows.append([name, _out_of(favorable, known), _percent(figures["mean"]), interval])
    head = ["Arm", f"Observed at {evidence['visits'][-1]}", "Modeled rate", "95% credible interval"]
    note = (
        "Both come from the interim's frozen table. The model also uses the imputed outcomes, the deaths "
        "that are not yet due, the other arms and the prior."
    )
    return EvidenceTable("Observed and modeled rates of favorable outcome", note, head, rows, widths=(24,))


def _sensitivity(evidence: Stored, names: Names) -> EvidenceTable:
    title = "Sensitivity to the prior"
    if "sensitivity" not in evidence:
        return _gap(title, "sensitivity", evidence)
    analyses = evidence["sensitivity"]
    rows = []
    for analysis in analyses:
        advice = DECISIONS[analysis["decision"]]
        if analysis["is_close_call"]:
            advice += " (close call)"
        rows.append([analysis["prior"], names[analysis["best_arm"]], advice, f"{analysis['p_better']:.3f}"])
    as_designed, *alternatives = analyses
    differing = sum(analysis["decision"] != as_designed["decision"] for analysis in alternatives)
    largest_error = max(analysis["error"] for analysis in analyses)
    note = (
        f"The advice changes under {differing or 'none'} of the {len(alternatives)} alternatives. Each "
        "changes one prior. Every row is a shorter run of the second engine, with a Monte Carlo standard "
        f"error of at most {largest_error:.3f}, so the first can differ a little from the interim's result."
    )
    return EvidenceTable(title, note, ["Prior", "Best arm", "Advice", "P(better)"], rows, widths=(53, 17, 19))


def _forecast(evidence: Stored) -> EvidenceTable:
    title = "Forecast"
    if "forecast" not in evidence:
        return _gap(title, "forecast", evidence)
    forecast = evidence["forecast"]
    estimates = forecast["estimates"]
    errors = forecast["errors"]
    rows = []
    for name, label in ENDINGS.items():
        rows.append([label, f"{100 * estimates[name]:.1f}%", f"{100 * errors[name]:.1f}%"])
    rows.append(
        ["Expected number of subjects", f"{estimates['mean_size']:.0f}", f"{errors['mean_size']:.1f}"]
    )
    note = (
        f"From {forecast['trials']:,} simulated trials that go on from this interim, whatever it advises. "
        "Each draws its true rates from the posterior, takes this interim's vector, enrolls "
        f"{forecast['accrual_per_week']:g} subjects a week while enrollment is open, and stops at the next "
        "boundary that it crosses. A closed arm stays closed."
    )
    head = ["If the trial goes on", "Estimate", "Monte Carlo standard error"]
    return EvidenceTable(title, note, head, rows, widths=(50,))


def _percent(share: float) -> str:
    """Format a share as a whole percentage. Halves round up, as in the reports."""
    return f"{int(round(100 * share, 6) + 0.5)}%"


def _out_of(count: int, total: int) -> str:
    return f"{_percent(count / total)} ({count}/{total})" if total else f"{NONE} (0/0)"
