"""Finds where the active arms differ most from control, among everything that the safety tables count."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from reports.documents.breakdown import Breakdown, Group
from reports.documents.differences import Difference
from reports.documents.sections.events import most_common
from reports.documents.sections.special_interest import reported_or_measured, reports_of
from reports.rows import EventRow, Row
from reports.selectors.events import UNCODED, UNREPORTED_DEATH


@dataclass(frozen=True)
class Harm:
    """Something that a subject can suffer, and the rows of those who did."""

    label: str
    rows: Sequence[Row]
    # The rows of the subjects in whom it is known. None if that is everyone.
    among: Sequence[Row] | None = None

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
        harms.append(Harm(f"Any serious: {organ_class}", rows))
    return _distinct(harms)


def other_harms(breakdown: Breakdown) -> list[Harm]:
    """Return the events of any severity, less those that are all serious, and so counted there."""
    cut = breakdown.cut
    harms = []
    for code, label in cut.special_interest.items():
        harms.append(Harm(label, reported_or_measured(cut, code)))
    # Such a term is part of its kind above, under what may be the same name.
    special_labels = {label.casefold() for label in cut.special_interest.values()}
    for term, rows in _by_term(breakdown, cut.events):
        if term.casefold() not in special_labels:
            harms.append(Harm(term, rows))
    return _distinct(harms, already=serious_harms(breakdown))


def signals_in(breakdown: Breakdown, group: Group, harms: Iterable[Harm]) -> Iterator[Signal]:
    """Yield the group's difference from control in each harm, where both have subjects."""
    for harm in harms:
        if difference := breakdown.difference(group, harm.rows, harm.among):
            yield Signal(harm, group, difference)


def largest_in_pools(breakdown: Breakdown, harms: Sequence[Harm], count: int) -> list[Harm]:
    """Return the harms with the largest excess over control in any pool, the largest first."""
    excesses = []
    for pool in breakdown.pools:
        excesses += [
            signal for signal in signals_in(breakdown, pool, harms) if signal.difference.estimate > 0
        ]
    excesses.sort(key=lambda signal: -signal.difference.estimate)
    by_label = {signal.harm.label: signal.harm for signal in excesses}
    return list(by_label.values())[:count]


def clearest_in_arms(breakdown: Breakdown, harms: Sequence[Harm], count: int) -> list[Signal]:
    """Return the clearest excess over control of each of `count` arms, the clearest first.

    Arms are small, so they are ranked by the interval's lower end: 7 of 9 then comes before 1 of 1.
    """
    clearest = []
    for group in breakdown.arms:
        excesses = [
            signal for signal in signals_in(breakdown, group, harms) if signal.difference.estimate > 0
        ]
        if excesses:
            clearest.append(max(excesses, key=lambda signal: signal.difference.lower))
    clearest.sort(key=lambda signal: -signal.difference.lower)
    return clearest[:count]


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
