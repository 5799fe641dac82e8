"""A secondary analysis of the favorable outcome with the dose model that the design does not use."""

from collections.abc import Iterator
from dataclasses import replace

from adaptive.engine.inputs import CONTROL, EMAX, NDLM, Design
from reports.documents.blocks import Block, Section, Text, note
from reports.documents.breakdown import Breakdown
from reports.documents.final.effects import effects_table
from reports.documents.final.fits import Fit, fast_fit
from reports.documents.final.formats import diagnostics_sentence
from reports.documents.final.inputs import design_of, subjects_of, with_outcome
from reports.documents.final.primary import CAPTION
from reports.documents.sections import outcomes

# The EMAX curve has three parameters.
FEWEST_DOSES = 3
TOO_FEW_DOSES = Fit(
    None, f"Its curve needs final outcomes at {FEWEST_DOSES} or more active doses.", has_data=False
)


def other_model(breakdown: Breakdown) -> Iterator[Section]:
    """Yield the section on EMAX, or on the NDLM if EMAX is primary. EMAX needs priors from the study."""
    cut = breakdown.cut
    primary_design = design_of(cut)
    if not primary_design.emax_prior:
        return
    design = replace(primary_design, model=NDLM if primary_design.model == EMAX else EMAX)
    name = f"{design.model.upper()} model"
    doses = {design.doses[row.arm - 1] for row in with_outcome(cut) if row.arm != CONTROL}
    if design.model == EMAX and len(doses) < FEWEST_DOSES:
        fit = TOO_FEW_DOSES
    else:
        fit = fast_fit(subjects_of(cut), design)

    lead = "This analysis does not change the verdict. It is the primary analysis with another dose model."
    blocks: list[Block] = [Text(f"{lead} {_model_text(design)}", "follows")]
    if fit.result:
        figure = outcomes.dose_response(breakdown, fit.result, cut.assigned, CAPTION)
        blocks.append(replace(figure, title=f"The dose response in the {name}"))
    blocks.append(fit.block(breakdown, f"The {name}"))
    if fit.result:
        blocks += effects_table(breakdown, fit, f"Each arm against control in the {name}")
        blocks.append(note(diagnostics_sentence(fit.result["diagnostics"], design)))
    yield Section(f"Secondary: the {name}", blocks)


def _model_text(design: Design) -> str:
    if design.model == NDLM:
        return (
            "Each arm's log-odds are a random step from those of the dose below it. The steps' variance for "
            f"each unit of dose has the prior InverseGamma({design.drift_shape:g}, {design.drift_scale:g})."
        )
    shape, scale = design.off_curve_prior
    return (
        "An active arm's log-odds are e0 + emax × dose / (dose + ed50), plus a departure of its own. Control "
        f"is apart from the curve. The priors are e0 {_normal(design.e0_prior)}, emax "
        f"{_normal(design.emax_prior)}, ed50 {_normal(design.ed50_prior)} above 0, and "
        f"InverseGamma({shape:g}, {scale:g}) for the departures' variance."
    )


def _normal(prior: tuple[float, ...]) -> str:
    mean, sd = prior
    return f"Normal({mean:g}, SD {sd:g})"
