"""Deaths and rates of events at each site, with the arms pooled."""

from reports.cut import Cut
from reports.documents.blocks import Line, Section, Table, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.numbers import fixed, ratio, share
from reports.documents.sections.indicators import enrolled_at

DAYS_A_YEAR = 365.25
HEAD = [
    "Site",
    "Subjects",
    "Deaths",
    "With a serious event",
    "Serious events",
    "Years followed",
    "Serious events a year",
    "All events",
    "Events a subject",
]
ABOUT = (
    "A subject counts at the site that enrolled them. They are followed up to their death, last contact or "
    "last event. Most events come early, so a site whose subjects are recent has a higher yearly rate. A low "
    "rate can mean that events are not being reported. Nothing is adjusted for the severity of illness."
)


def site_safety(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    lines = [_line(cut, site.name, enrolled_at(cut, [site])) for site in cut.sites]
    lines.append(_line(cut, "All sites", breakdown.everyone, "total"))
    table = Table(HEAD, lines, widths=(20,), title="Deaths and adverse events at each site")
    return Section("Safety by site", [table, note(ABOUT)])


def _line(cut: Cut, name: str, group: Group, style: str = "") -> Line:
    events = group.select(cut.events)
    serious = [row for row in events if row.is_serious]
    days_followed = {row.subject: row.last_day for row in group.select(cut.progress)}
    for row in events:
        days_followed[row.subject] = max(days_followed[row.subject], row.day or 0)
    years = sum(days_followed.values()) / DAYS_A_YEAR
    deaths = sum(row.died for row in group.select(cut.progress))
    cells = [
        name,
        str(group.size),
        share(deaths, group.size),
        share(group.count_having(serious), group.size),
        str(len(serious)),
        fixed(years, 1),
        fixed(ratio(len(serious), years), 1),
        str(len(events)),
        fixed(ratio(len(events), group.size), 1),
    ]
    return Line(cells, style)
