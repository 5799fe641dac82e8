"""Each site against the preset standards and the other sites."""

from collections.abc import Iterator

from reports.cut import Cut, SiteFacts
from reports.documents.blocks import Block, Figure, Line, Section, Strip, Table, Text, callout, note
from reports.documents.figures import general
from reports.documents.numbers import NONE, counted, percent
from reports.documents.sections.indicators import Indicator, performance, profile, subjects_at
from reports.documents.view import View

KEY = "In each picture the large dot is this site, the small ones are the others, and a bar is the standard."


def one_site(view: View, site: SiteFacts) -> list[Section]:
    card, care = performance(view.cut), list(profile(view))
    verdicts = [each.is_met(each.read([site]).value) for each in card]
    judged = len(verdicts) - verdicts.count(None)
    headline = (
        f"{site.name} has enrolled {counted(subjects_at(view.cut, [site]).size, 'subject')}. It meets "
        f"{verdicts.count(True)} of the {judged} standards that can be judged."
    )
    return [
        Section(
            "Report card",
            [
                callout(headline),
                _against_others(view.cut, site, card),
                note(f"{KEY} Forms, requests and deviations about treatment are left out."),
            ],
        ),
        Section(
            "Care profile",
            [
                _against_others(view.cut, site, care),
                note(
                    f"{KEY} A number is the median of the subjects' own means over all their readings. It "
                    "is not adjusted for how badly they were hurt."
                ),
            ],
        ),
    ]


def _against_others(cut: Cut, site: SiteFacts, indicators: list[Indicator]) -> Table:
    others, lines = [each for each in cut.sites if each is not site], []
    for each in indicators:
        own = each.read([site]).value
        verdict = {True: "Met", False: "▼ Not met", None: NONE}[each.is_met(own)]
        strip = _strip(own, [each.read([other]).value for other in others], [each.at_least, each.at_most])
        lines.append(Line([each.label, strip, verdict, each.cell([site]), each.standard, each.cell(others)]))
    return Table(
        ["", "Among the sites", "Standard is", "This site", "Standard", "Other sites"], lines, (27, 26, 11)
    )


def _strip(own: float | None, others: list[float | None], standards: list[float | None]) -> Strip:
    known = [each for each in (own, *others, *standards) if each is not None]
    low, high = min(known, default=0), max(known, default=0)

    def places(values: list[float | None]) -> list[float]:
        return sorted(
            round(4 + 92 * ((each - low) / (high - low) if high > low else 0.5), 1)
            for each in values
            if each is not None
        )

    return Strip(next(iter(places([own])), None), places(others), places(standards))


def all_sites(view: View) -> list[Section]:
    return [
        Section("Report cards", list(_side_by_side(view.cut, performance(view.cut)))),
        Section("Care profiles", list(_side_by_side(view.cut, list(profile(view))))),
    ]


def _in_one_line(cell: tuple[str, str]) -> str:
    return f"{cell[0]} ({cell[1]})" if cell[1] and cell[0] != NONE else cell[0]


def _side_by_side(cut: Cut, indicators: list[Indicator]) -> Iterator[Block]:
    if not cut.sites:
        yield Text("There are no sites.")
        return
    for start in range(0, len(indicators), 4):
        shown = indicators[start : start + 4]
        scales = [100 if each.show is percent else 1 for each in shown]
        points = {
            each.label + ", %" * (scale > 1): [
                None if (value := each.read([site]).value) is None else (scale * value,) * 3
                for site in cut.sites
            ]
            for each, scale in zip(shown, scales, strict=True)
        }
        limits = [
            [scale * limit for limit in (each.at_least, each.at_most) if limit is not None]
            for each, scale in zip(shown, scales, strict=True)
        ]
        figure = general.intervals(
            points,
            [site.name for site in cut.sites],
            "",
            across=4,
            limits=(None, None),
            references=limits,
            same_scale=False,
        )
        lines = [
            Line(["Standard", *(each.standard for each in shown)], "group"),
            *(
                Line([site.name, *(_in_one_line(each.cell([site], marked=True)) for each in shown)])
                for site in cut.sites
            ),
            Line(["All sites", *(_in_one_line(each.cell(cut.sites)) for each in shown)], "total"),
        ]
        yield Figure(
            figure,
            "A dashed line is the standard. In the table ▼ marks a site that misses it, and brackets "
            "hold what a figure rests on.",
        )
        yield Table(["Site", *(each.label for each in shown)], lines, (20,))
