"""Each site against the preset standards and the other sites."""

from collections.abc import Iterator

from reports.cut import Cut, CutSite
from reports.documents.blocks import Block, Cell, Figure, Line, Section, Strip, Table, Text, callout, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general
from reports.documents.numbers import NONE, counted, percent
from reports.documents.sections.indicators import Indicator, enrolled_at, performance, profile

STRIP_KEY = (
    "In each plot the large dot is this site, the small ones are the others, and a bar is the standard."
)
DCR_KEY = "A DCR is a data clarification request."
VERDICTS = {True: "Met", False: "▼ Not met", None: NONE}
INDICATORS_ACROSS = 4


def one_site(breakdown: Breakdown, site: CutSite) -> list[Section]:
    """Return one site's report card and care profile. The other sites are not named."""
    cut = breakdown.cut
    card = performance(cut)
    verdicts = [indicator.is_met(indicator.read([site]).value) for indicator in card]
    judged = len(verdicts) - verdicts.count(None)
    enrolled = enrolled_at(cut, [site]).size
    headline = (
        f"{site.name} has enrolled {counted(enrolled, 'subject')}. It meets "
        f"{verdicts.count(True)} of the {judged} standards that can be judged."
    )
    card_note = note(f"{STRIP_KEY} Forms, DCRs and deviations about treatment are left out. {DCR_KEY}")
    profile_note = note(
        f"{STRIP_KEY} A number is the median of the subjects' own means over all their readings. It "
        "is not adjusted for the severity of their injuries."
    )
    return [
        Section("Report card", [callout(headline), _against_others(cut, site, card), card_note]),
        Section("Care profile", [_against_others(cut, site, profile(breakdown)), profile_note]),
    ]


def _against_others(cut: Cut, site: CutSite, indicators: list[Indicator]) -> Table:
    others = [other for other in cut.sites if other is not site]
    lines = []
    for indicator in indicators:
        value = indicator.read([site]).value
        other_values = [indicator.read([other]).value for other in others]
        cells: list[Cell | Strip] = [
            indicator.label,
            _strip(value, other_values, indicator.limits),
            VERDICTS[indicator.is_met(value)],
            indicator.cell([site]),
            indicator.standard,
            indicator.cell(others),
        ]
        lines.append(Line(cells))
    head = ["", "Among the sites", "Standard is", "This site", "Standard", "Other sites"]
    return Table(head, lines, widths=(27, 26, 11))


def _strip(own: float | None, others: list[float | None], standards: list[float]) -> Strip:
    """Place the values on one scale, from the lowest to the highest, with a margin of 4% at each end."""
    known = [value for value in (own, *others, *standards) if value is not None]
    low = min(known, default=0)
    high = max(known, default=0)

    def position(value: float) -> float:
        fraction = (value - low) / (high - low) if high > low else 0.5
        return round(4 + 92 * fraction, 1)

    return Strip(
        own=None if own is None else position(own),
        others=sorted(position(value) for value in others if value is not None),
        standards=sorted(position(value) for value in standards),
    )


def all_sites(breakdown: Breakdown) -> list[Section]:
    """Return the sections that compare all sites by name."""
    cards = list(_side_by_side(breakdown.cut, performance(breakdown.cut)))
    profiles = list(_side_by_side(breakdown.cut, profile(breakdown)))
    return [Section("Report cards", [*cards, note(DCR_KEY)]), Section("Care profiles", profiles)]


def _in_one_line(cell: tuple[str, str]) -> str:
    value, basis = cell
    if basis and value != NONE:
        return f"{value} ({basis})"
    return value


def _side_by_side(cut: Cut, indicators: list[Indicator]) -> Iterator[Block]:
    """Yield a figure and a table of all sites, for as many indicators at a time as fit across the page."""
    if not cut.sites:
        yield Text("There are no sites.")
        return
    for start in range(0, len(indicators), INDICATORS_ACROSS):
        shown = indicators[start : start + INDICATORS_ACROSS]
        yield _comparison_figure(cut, shown)
        yield _comparison_table(cut, shown)


def _comparison_figure(cut: Cut, indicators: list[Indicator]) -> Figure:
    panels = {}
    standards = []
    for indicator in indicators:
        is_percentage = indicator.show is percent
        scale = 100 if is_percentage else 1
        title = f"{indicator.label}, %" if is_percentage else indicator.label
        panels[title] = [_dot(indicator.read([site]).value, scale) for site in cut.sites]
        standards.append([scale * limit for limit in indicator.limits])
    figure = general.intervals(
        panels,
        [site.name for site in cut.sites],
        unit="",
        across=INDICATORS_ACROSS,
        limits=(None, None),
        references=standards,
        same_scale=False,
    )
    return Figure(
        figure,
        "A dashed line is the standard. In the table, ▼ marks a site that misses it, and the counts "
        "behind a value are in parentheses.",
    )


def _dot(value: float | None, scale: float) -> general.Interval | None:
    """Return an interval with no width, which is drawn as a plain dot."""
    if value is None:
        return None
    scaled = scale * value
    return scaled, scaled, scaled


def _comparison_table(cut: Cut, indicators: list[Indicator]) -> Table:
    standards = [indicator.standard for indicator in indicators]
    lines = [Line(["Standard", *standards], "group")]
    for site in cut.sites:
        cells = [_in_one_line(indicator.cell([site], marked=True)) for indicator in indicators]
        lines.append(Line([site.name, *cells]))
    totals = [_in_one_line(indicator.cell(cut.sites)) for indicator in indicators]
    lines.append(Line(["All sites", *totals], "total"))
    labels = [indicator.label for indicator in indicators]
    return Table(["Site", *labels], lines, widths=(20,), title="; ".join(labels))
