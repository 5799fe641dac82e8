"""What every report says before its numbers: the synopsis, the stopping rules and the definitions.

These read only what describes the study, and so are the same in the open and closed reports.
"""

from reports.cut import Cut
from reports.documents.blocks import Block, Line, Section, Table, Text, note

TERMS = {
    "Adverse event": "Any unfavorable medical event in a subject, whatever its cause. Its grade runs from 1, "
    "mild, to 5, fatal.",
    "Serious, related, unexpected": "As adjudicated, or until then as the site assessed the event. Related "
    "means at least possibly related to the study. A death always counts as a serious event.",
    "Day": "The calendar day at the subject's site. The day of randomization is day 0.",
    "Denominator": "The n at the head of a column, unless a cell or a line gives its own. A dash means that "
    "there is no value.",
    "Risk difference": "The percentage of a group's subjects who had the event, less that in the arm "
    "with which it is compared. It is in percentage points, and above zero the group had more.",
    "95% CI": "The 95% confidence interval. A percentage has Wilson's interval. A risk difference has "
    "Newcombe's, which combines the two groups' Wilson intervals and holds even if a group has no event.",
    "CONSORT": "The standard diagram of how patients pass through a trial.",
    "DCR": "A data clarification request, which asks a site about its data.",
    "DSMB": "The data and safety monitoring board.",
    "GOS-E": "The Glasgow Outcome Scale, Extended, from 1, dead, to 8, upper good recovery.",
    "SD": "The standard deviation.",
}
MULTIPLICITY = (
    "No interval is adjusted for multiplicity. A report makes many comparisons, and later reports repeat "
    "them, so some intervals will exclude zero by chance alone."
)
NO_DESIGN = (
    "This study's definition has no statistical stopping rules. The board may still "
    "recommend stopping it at any time."
)
ABOUT_RULES = (
    "A crossed boundary is advice, and the trial goes on until a person stops it. There is no statistical "
    "boundary for harm: that is for the board to judge."
)


def front_matter(cut: Cut) -> list[Section]:
    """Return the sections that follow the contents."""
    return [synopsis(cut), stopping_rules(cut), definitions(cut)]


def synopsis(cut: Cut) -> Section:
    size = Line(
        ["Size", f"At most {cut.max_subjects:,} subjects, at a planned {cut.accrual_per_week:g} a week."]
    )
    if cut.synopsis is None:
        missing = Text("The design, population, arms and outcome are not in this data cut. See the protocol.")
        return Section("Synopsis", [_two_columns(["Item", "Plan"], [size], "The study"), missing])
    lines = [
        Line(["Design", cut.synopsis.design]),
        Line(["Population", "; ".join(cut.synopsis.population) + "."]),
        Line(["Primary outcome", cut.synopsis.outcome]),
        size,
    ]
    arms = [Line(arm) for arm in cut.synopsis.arms]
    blocks = [
        _two_columns(["Item", "Plan"], lines, "The study"),
        _two_columns(["Arm", "Treatment"], arms, "The arms, in the protocol's order"),
    ]
    return Section("Synopsis", blocks)


def stopping_rules(cut: Cut) -> Section:
    design = cut.design
    if not design:
        return Section("Stopping rules", [Text(NO_DESIGN)])
    rules = [
        (
            "Futility",
            f"At an interim with {design['futility_from']} or more subjects, P(better) is "
            f"{design['futility_p_better']} or less.",
        ),
        (
            "Early success",
            f"At an interim with {design['early_success_from']} or more subjects, P(better) is "
            f"{design['early_success_p_better']} or more.",
        ),
        (
            "Success",
            f"At the final analysis, P(better) is {design['success_p_better']} or more and P(phase III) is "
            f"{design['success_p_phase3']} or more.",
        ),
    ]
    meanings = (
        "Each rule looks at the active arm that is most likely to be best. P(better) is the probability that "
        "its rate of favorable outcome exceeds control's. P(phase III) is the probability that it would beat "
        f"control in a trial of {design['phase3_per_arm']} per arm."
    )
    table = _two_columns(["Decision", "Rule"], [Line(rule) for rule in rules], "The design's decisions")
    return Section("Stopping rules", [table, note(f"{meanings} {ABOUT_RULES}")])


def definitions(cut: Cut) -> Section:
    terms = TERMS | cut.reporting.terms
    lines = [Line([term, terms[term]]) for term in sorted(terms, key=str.casefold)]
    blocks: list[Block] = [
        Text(MULTIPLICITY),
        _two_columns(["Term", "Meaning"], lines, "Terms and abbreviations"),
    ]
    return Section("Definitions", blocks)


def _two_columns(head: list[str], lines: list[Line], title: str) -> Table:
    return Table(head, lines, widths=(17, 83), title=title)
