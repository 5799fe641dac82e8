"""Deaths, and Kaplan-Meier curves with the numbers at risk."""

from collections.abc import Iterator, Sequence

import numpy as np

from reports.documents.blocks import Block, Figure, Heading, Line, Section, long_table, note
from reports.documents.figures import trial
from reports.documents.numbers import NONE, Z, percent
from reports.documents.view import Group, View
from reports.rows import ProgressRow

NO_CAUSE = "No fatal event reported"
CENSORING = (
    "Subjects in follow-up count as alive up to the cut-off. Those who withdrew count up to that day, "
    "and those who are lost, unreached or overdue up to their last real contact."
)


def kaplan_meier(rows: Sequence[ProgressRow], last_day: int) -> trial.Curve:
    """With Greenwood's variance on the log-log scale.

    It ends when nobody is followed, unless all have died.
    """
    days, died = (
        np.array([row.last_day for row in rows], dtype=int),
        np.array([row.died for row in rows], dtype=bool),
    )
    each_day = np.arange(last_day + 1)[:, None]
    at_risk, deaths = (days >= each_day).sum(axis=1), ((days == each_day) & died).sum(axis=1)
    alive = np.cumprod(1 - deaths / np.maximum(at_risk, 1))
    variance = np.cumsum(deaths / np.maximum(at_risk * (at_risk - deaths), 1))
    is_inside = (alive > 0) & (alive < 1)
    stretch = np.exp(Z * np.sqrt(variance) / -np.log(np.where(is_inside, alive, 0.5)))
    known = (at_risk > 0) | (alive == 0)
    return trial.Curve(*(100 * each[known] for each in (alive, alive**stretch, alive ** (1 / stretch))))


def numbers_at_risk(view: View, group: Group) -> dict[int, int]:
    rows = group.of(view.cut.progress)
    return {day: sum(row.last_day >= day for row in rows) for day in (0, *view.cut.landmarks.values())}


def survival_figure(view: View, curves: dict[str, trial.Curve], caption: str) -> Figure:
    at_risk = {group.name: numbers_at_risk(view, group) for group in view.compared}
    control = curves[view.control.name] if view.control else None
    return Figure(
        trial.survival(curves, at_risk, control),
        caption + (" The dashed line is control." if control else ""),
    )


def deaths(view: View) -> Section:
    cut = view.cut
    dead = [row for row in cut.progress if row.died]
    curves = {group.name: kaplan_meier(group.of(cut.progress), cut.last_day) for group in view.groups}
    lines = [view.subjects_with("Deaths", dead, "group")]
    for day in cut.landmarks.values():
        lines.append(
            Line(
                [
                    f"By day {day}",
                    *(str(group.having(row for row in dead if row.last_day <= day)) for group in view.groups),
                ],
                "inner",
            )
        )
    explained = {row.subject for row in cut.events if row.is_fatal}
    if others := [row for row in dead if row.subject not in explained]:
        lines.append(
            Line(
                ["With no fatal event reported", *(str(group.having(others)) for group in view.groups)],
                "inner",
            )
        )
    for day in cut.landmarks.values():
        alive = (
            percent(each.middle[day] / 100) if day < len(each.middle) else NONE for each in curves.values()
        )
        risk = (f"{numbers_at_risk(view, group)[day]} at risk" for group in view.groups)
        lines.append(Line([f"Alive at day {day}", *zip(alive, risk, strict=True)]))
    compared = {group.name: curves[group.name] for group in view.compared}
    figure = (
        [survival_figure(view, compared, "Kaplan-Meier curves, with 95% intervals.")] if cut.progress else []
    )
    return Section(
        "Deaths and survival",
        [
            *figure,
            *view.tables("", lines),
            note(f"Survival is the Kaplan-Meier estimate. {CENSORING}"),
            *_listed(view, dead),
        ],
    )


def _listed(view: View, dead: Sequence[ProgressRow]) -> Iterator[Block]:
    """The cause is a coded term, and never the site's own words, which can name the treatment."""
    if not (view.arms and dead):
        return
    causes: dict[str, set[str]] = {}
    for event in view.cut.events:
        if event.is_fatal:
            causes.setdefault(event.subject, set()).add(event.term)
    lines = [
        Line(
            [
                group.name,
                row.subject,
                str(row.last_day),
                "; ".join(sorted(causes.get(row.subject, [NO_CAUSE]))),
            ]
        )
        for group in view.arms
        for row in sorted(group.of(dead), key=lambda row: row.last_day)
    ]
    yield Heading("Each death")
    yield from long_table(
        ["Arm", "Subject", "Day", "Cause: the fatal event, as coded"], lines, (20, 18, 8, 54)
    )
