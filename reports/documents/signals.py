"""Finds where the active arms differ most from control, among everything that the safety tables count."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from reports.documents.breakdown import Breakdown, Group
from reports.documents.differences import Difference
from reports.documents.sections.clinical import yes_no_findings
from reports.documents.sections.events import most_common
from reports.documents.sections.special_interest import (
    measured_only_on_other_forms,
    reported_or_measured,
    reports_of,
)
from reports.rows import EventRow, Row
from reports.selectors.events import UNCODED
from reports.unreported_deaths import UNREPORTED_DEATH


@dataclass(frozen=True)
class Harm:
    """Something that a subject can suffer, and the rows of those who did."""

    label: str
    rows: Sequence[Row]
    # The rows of the subjects in whom it is known. None if that is everyone.
    among: Sequence[Row] | None = None
    # Whether its count in one arm could show which treatment that arm has.
    reveals_arm: bool = False

    @property
    def subjects(self) -> frozenset[str]:
        return frozenset(row.subject for row in self.rows)


@dataclass(frozen=True)
class Signal:
    """How much more often one group suffered a harm than control did."""

    harm: Harm
    group: Group
    difference: Difference


def death(breakdown: Breakdown) -> Harm:
    return Harm("Death", [row for row in breakdown.cut.progress if row.died])


def any_serious_event(breakdown: Breakdown) -> Harm:
    return Harm("Any serious event", _serious(breakdown.cut.events))


def related_serious_event(breakdown: Breakdown) -> Harm:
    related = [row for row in _serious(breakdown.cut.events) if row.is_related]
    return Harm("Serious and possibly related", related)


def serious_harms(breakdown: Breakdown) -> list[Harm]:
    """Return the serious events by term, by kind of special interest and by organ class."""
    cut = breakdown.cut
    serious = _serious(cut.events)
    harms = [Harm(f"{term}, serious", rows) for term, rows in _by_term(breakdown, serious)]
    for code, label in cut.special_interest.items():
        # An event that is not coded yet is counted here, if the site marked its kind.
        harms.append(Harm(f"{label}, serious", _serious(reports_of(cut, code))))
    for organ_class, rows in most_common(breakdown, serious, lambda row: row.organ_class).items():
        if organ_class != UNREPORTED_DEATH:
            harms.append(Harm(f"Any serious: {organ_class}", rows))
    return _distinct(harms)


def special_harms(breakdown: Breakdown) -> list[Harm]:
    """Return the events of special interest, by reports and readings, unless all are reported as serious."""
    cut = breakdown.cut
    harms = []
    for code, label in cut.special_interest.items():
        rows: Sequence[Row] = reported_or_measured(cut, code)
        is_measured = cut.thresholds is not None and code in cut.thresholds.on_shared_forms
        harms.append(Harm(f"{label}, reported or measured" if is_measured else label, rows))
        if only_in_sessions := measured_only_on_other_forms(cut, code):
            with_sessions: list[Row] = [*rows, *only_in_sessions]
            harms.append(Harm(f"{label}, with readings in sessions", with_sessions, reveals_arm=True))
    return _distinct(harms, already=serious_harms(breakdown))


def other_harms(breakdown: Breakdown) -> list[Harm]:
    """Return the other events of any severity, unless all are serious, and the clinical findings."""
    cut = breakdown.cut
    harms = []
    # Such a term is counted with its kind of special interest, under what may be the same name.
    special_labels = {label.casefold() for label in cut.special_interest.values()}
    for term, rows in _by_term(breakdown, cut.events):
        if term.casefold() not in special_labels:
            harms.append(Harm(term, rows))
    for label, with_finding, among in yes_no_findings(breakdown):
        harms.append(Harm(label, with_finding, among))
    return _distinct(harms, already=[*serious_harms(breakdown), *special_harms(breakdown)])


def signals_in(breakdown: Breakdown, group: Group, harms: Iterable[Harm]) -> Iterator[Signal]:
    """Yield the group's difference from control in each harm, where both have subjects."""
    for harm in harms:
        if difference := breakdown.difference(group, harm.rows, harm.among):
            yield Signal(harm, group, difference)


def clearest_in_pools(breakdown: Breakdown, harms: Sequence[Harm], count: int) -> list[Harm]:
    """Return the harms with the clearest excess in any pool, the clearest first."""
    found: list[Signal] = []
    for pool in breakdown.pools:
        found += signals_in(breakdown, pool, harms)
    by_label = {signal.harm.label: signal.harm for signal in _clearest_first(breakdown, found)}
    return list(by_label.values())[:count]


def clearest_in_arms(breakdown: Breakdown, harms: Sequence[Harm], count: int) -> list[Signal]:
    """Return the clearest excess of each of `count` arms, the clearest first."""
    if not breakdown.names_arms:
        harms = [harm for harm in harms if not harm.reveals_arm]
    clearest = []
    for group in breakdown.arms:
        clearest += _clearest_first(breakdown, signals_in(breakdown, group, harms))[:1]
    return _clearest_first(breakdown, clearest)[:count]


def _clearest_first(breakdown: Breakdown, found: Iterable[Signal]) -> list[Signal]:
    """Rank the excesses by the lower end of their intervals, so that 7 of 9 comes before 1 of 1.

    Between two letters, either of which may be control, an excess in either counts.
    """
    excesses = []
    for signal in found:
        difference = signal.difference
        if difference.estimate > 0:
            excesses.append((difference.lower, signal))
        elif difference.estimate < 0 and breakdown.control is None:
            excesses.append((-difference.upper, signal))
    excesses.sort(key=lambda excess: -excess[0])
    return [signal for _, signal in excesses]


def _serious(events: Iterable[EventRow]) -> list[EventRow]:
    return [row for row in events if row.is_serious]


def _by_term(breakdown: Breakdown, events: Sequence[EventRow]) -> Iterator[tuple[str, list[EventRow]]]:
    for term, rows in most_common(breakdown, events, lambda row: row.term).items():
        if term not in (UNCODED, UNREPORTED_DEATH):
            yield term, rows


def _distinct(harms: Iterable[Harm], already: Iterable[Harm] = ()) -> list[Harm]:
    """Drop the harms that nobody had, and any that rest on the very same rows as an earlier one.

    Of two with one label, which are a term and the kind that it belongs to, the wider is kept.
    """
    seen = [list(harm.rows) for harm in already]
    by_label: dict[str, Harm] = {}
    for harm in harms:
        if not harm.rows or list(harm.rows) in seen:
            continue
        seen.append(list(harm.rows))
        namesake = by_label.get(harm.label)
        if namesake is None or len(harm.subjects) > len(namesake.subjects):
            by_label[harm.label] = harm
    return list(by_label.values())
