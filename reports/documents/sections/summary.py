"""One page for a reader who opens no other."""

from reports.documents.blocks import Block, Heading, Section, Text, Tiles, callout
from reports.documents.numbers import counted, percent, ratio
from reports.documents.sections import conduct, enrolment, interims
from reports.documents.view import View
from reports.rows import Progress, Request, Screening


def summary(view: View, *, with_advice: bool = False) -> Section:
    cut, everyone = view.cut, view.everyone
    serious, dead = [row for row in cut.events if row.is_serious], [row for row in cut.progress if row.died]
    related = [row for row in serious if row.is_related]
    major = [row for row in cut.deviations if row.grade == "major"]
    states = [row.state for row in cut.progress]
    submitted, judged = conduct.submitted(cut.forms)
    on_time, _ = conduct.on_time(cut.forms)

    def of_subjects(count: int) -> str:
        return f"{percent(ratio(count, everyone.size))} of subjects" if everyone.size else ""

    tiles = [
        ("Enrolled", str(everyone.size), f"of {len(cut.patients)} screened"),
        (
            "Sites that have enrolled",
            str(len({row.site for row in cut.patients if row.state is Screening.ENROLLED})),
            f"of {len(cut.sites)}",
        ),
        (
            "Completed follow-up",
            str(states.count(Progress.COMPLETED)),
            f"{states.count(Progress.FOLLOWED)} still followed",
        ),
        (
            "Lost or withdrew",
            str(states.count(Progress.LOST) + states.count(Progress.WITHDREW)),
            f"{states.count(Progress.OVERDUE)} more overdue",
        ),
        ("Deaths", str(len(dead)), of_subjects(len(dead))),
        ("Serious events", str(len(serious)), f"in {counted(everyone.having(serious), 'subject')}"),
        (
            "Serious and related",
            str(len(related)),
            f"{sum(bool(row.is_unexpected) for row in related)} unexpected",
        ),
        (
            "Ineligible subjects",
            str(everyone.having(row for row in cut.deviations if row.is_ineligible)),
            counted(len(major), "major deviation"),
        ),
        (
            "Forms submitted",
            percent(ratio(submitted, judged)),
            f"{submitted} in, {judged - submitted} overdue",
        ),
        ("Submitted on time", percent(ratio(on_time, judged)), f"{on_time} of those {judged}"),
        (
            "Requests issued",
            str(len(cut.requests)),
            f"{sum(row.state is not Request.CLOSED for row in cut.requests)} not closed",
        ),
        (
            "Answers overdue",
            str(sum(row.state is Request.OVERDUE for row in cut.requests)),
            f"after {cut.reporting.standards.answer_days} days",
        ),
    ]
    blocks: list[Block] = [callout(interims.advice(view))] if with_advice else []
    blocks += [Text(enrolment.accrual_sentence(cut)), Tiles(tiles), *enrolment.accrual_figure(cut, 2.2)]
    if view.arms:
        lines = [
            view.subjects_with("Death", dead),
            view.subjects_with("A serious event", serious),
            view.subjects_with("A related one", related),
        ]
        blocks += [Heading("Safety by arm"), *view.tables("Subjects with", lines)]
    return Section("Summary", blocks, has_own_page=True)
