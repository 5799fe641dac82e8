"""A page for each subject who died or had a related serious event, which only the closed reports have."""

from collections.abc import Iterator, Sequence

from reports.clinical_rows import NarrativeRow, TimelineRow, needs_profile
from reports.documents.blocks import Block, Section, Text, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.figures.timeline import Lane, timeline
from reports.documents.numbers import counted, fixed
from reports.documents.profile import Paragraph, Profile
from reports.documents.sections.clinical import shown_measures
from reports.rows import EventRow, ProgressRow

TITLE = "Profiles of deaths and related serious events"
LEAD = (
    "{subjects} died or had a serious event that is at least possibly related, and each has a page, in order "
    "of arm. Days count from randomization. The timeline gives the first week the most room."
)
BY_LETTER = (
    " The narratives are the medical monitor's blinded ones. The kind of event can still hint at a treatment."
)
NOT_IN_CUT = "Not in this data cut."
NONE_YET = "The medical monitor has not written one yet."
WITHHELD = "It is only in the unblinded edition, because its wording could show a treatment."
UNDER_REVIEW = " (The case is back with the medical monitor, so this may change.)"
UNREPORTED = "The site has reported no fatal event, so there is no term, adjudication or narrative."


def profiles(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    with_event = {event.subject for event in cut.events if needs_profile(event)}
    profiled = [row for row in cut.progress if row.died or row.subject in with_event]
    if not profiled:
        return Section(TITLE, [Text("Nobody has died or had a related serious event.")])
    lead = LEAD.format(subjects=counted(len(profiled), "subject"))
    blocks: list[Block] = [note(lead if breakdown.names_arms else lead + BY_LETTER)]
    for group in breakdown.arms:
        for progress in sorted(group.select(profiled), key=lambda row: row.subject):
            blocks.append(_profile(breakdown, group, progress))
    return Section(TITLE, blocks, has_own_page=True)


def _profile(breakdown: Breakdown, arm: Group, progress: ProgressRow) -> Profile:
    cut = breakdown.cut
    subject = progress.subject
    events = [event for event in cut.events if event.subject == subject and event.is_reported]
    row = next((row for row in cut.timelines if row.subject == subject), None)
    lanes = _lanes(breakdown, progress, row, events)
    site_name = next(site.name for site in cut.sites if site.number == progress.site)
    definition = cut.reporting.subject_profiles

    above = [Paragraph(f"Arm: {arm.name}.", f"At {site_name}. Follow-up: {progress.state.lower()}.")]
    above += _facts(breakdown, subject, "Baseline.", definition.at_baseline or cut.reporting.baseline)
    above += _facts(breakdown, subject, "Course.", definition.afterwards)
    below = [] if row else [Paragraph("Treatment and course.", NOT_IN_CUT)]
    if progress.died and not any(event.is_fatal for event in events):
        below.append(Paragraph(f"Death, day {progress.last_day}.", UNREPORTED, "event"))
    for event in filter(needs_profile, events):
        below.append(Paragraph(f"{event.term}, {_day(event.day)}.", _about(event), "event"))
        narrative = next((row for row in cut.narratives if row.code == event.code), None)
        below += _narratives(narrative, names_arms=breakdown.names_arms)
    if others := [event for event in events if not needs_profile(event)]:
        below.append(Paragraph("Other events.", " ".join(map(_in_brief, others)), "event"))
    return Profile(_title(progress, events), above, timeline(lanes), below)


def _title(progress: ProgressRow, events: Sequence[EventRow]) -> str:
    """Name the subject, and each thing that they have the page for."""
    reasons = []
    if progress.died:
        causes = ", ".join(event.term for event in events if event.is_fatal)
        reasons.append(f"death ({causes or 'no fatal event reported'})")
    if related := [event.term for event in events if event.is_serious and event.is_related]:
        noun = "event" if len(related) == 1 else "events"
        reasons.append(f"related serious {noun} ({', '.join(related)})")
    return f"{progress.subject}: {'; '.join(reasons) or 'fatal event'}"


def _facts(breakdown: Breakdown, subject: str, lead: str, names: Sequence[str]) -> Iterator[Paragraph]:
    """Yield a paragraph of the subject's values of these measures, if the report may show any."""
    cut = breakdown.cut
    values = next(row.values for row in cut.measured if row.subject == subject)
    rules = cut.reporting.rules()
    facts = []
    for name in shown_measures(breakdown, names):
        measure = cut.measures[name]
        value = values[name]
        if value is None and rules[name].full_course:
            # Nothing is missing: treatment goes on, or the arm has none.
            continue
        if value is None:
            text = "no data"
        elif isinstance(value, tuple):
            text = ", ".join(value) or "none"
        else:
            places = 0 if value.is_integer() else measure.places
            text = f"{fixed(value, places)} {measure.unit}".strip()
        facts.append(f"{measure.label}: {text}")
    if facts:
        yield Paragraph(lead, "; ".join(facts) + ".")


def _lanes(
    breakdown: Breakdown, progress: ProgressRow, row: TimelineRow | None, events: Sequence[EventRow]
) -> list[Lane]:
    """Return the lanes that have something on them."""
    lanes = [Lane("Randomized", [0])]
    # Where control has a letter, a page with no sessions would show which.
    if row and breakdown.control:
        lanes.append(Lane("Sessions", row.sessions, is_minor=True))
        if row.treatment_ended is not None:
            lanes.append(Lane("End of treatment", [row.treatment_ended]))
    lanes += [Lane(event.term, [event.day]) for event in events if event.is_serious]
    lanes.append(
        Lane("Events that were not serious", [event.day for event in events if not event.is_serious])
    )
    if row:
        lanes += [Lane(label, days) for label, days in row.marks.items()]
    # It is the contact at which survival is censored. A session or an event can be later.
    lanes.append(Lane("Death" if progress.died else "Last contact for survival", [progress.last_day]))
    return [lane for lane in lanes if lane.days]


def _day(day: int | None) -> str:
    return "day not known" if day is None else f"day {day}"


def _grade(event: EventRow) -> str:
    return "not graded" if event.counted_grade is None else f"grade {event.counted_grade}"


def _outcome(event: EventRow) -> str:
    return event.outcome.lower() or "not given"


def _about(event: EventRow) -> str:
    relation = {True: "possibly related", False: "not related", None: "relation not assessed"}
    expectedness = {True: "unexpected", False: "expected", None: "expectedness not assessed"}
    judge = "Adjudicated" if event.is_ruled else "Not yet adjudicated. By the site"
    if event.is_reopened:
        judge = "Reopened, and not yet adjudicated again. By the site or the earlier adjudication"
    assessment = f"{judge}: {relation[event.is_related]}, {expectedness[event.is_unexpected]}."
    return f"Case {event.code}, serious, {_grade(event)}. {assessment} Outcome: {_outcome(event)}."


def _in_brief(event: EventRow) -> str:
    details = [_day(event.day), _grade(event)]
    if event.is_serious:
        details.append(
            "serious, adjudicated not related" if event.is_ruled else "serious, not yet adjudicated"
        )
    return f"{event.term} ({', '.join(details)}; outcome: {_outcome(event)})."


def _narratives(row: NarrativeRow | None, *, names_arms: bool) -> Iterator[Paragraph]:
    if row is None:
        yield Paragraph("Narrative.", NOT_IN_CUT)
        return
    # One slip would show the treatment of everyone who has this letter, so no doubtful word is trusted.
    if row.has_revealing_word and not names_arms:
        text = WITHHELD
    elif not row.blinded:
        text = NONE_YET
    else:
        text = row.blinded + UNDER_REVIEW if row.is_under_review else row.blinded
    yield Paragraph("Narrative.", text, "narrative")
    if names_arms and row.from_site and row.from_site != row.blinded:
        yield Paragraph("The site's narrative.", row.from_site, "narrative")
