"""Gives the fields their branching logic and calculations, less those that a study could not hold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from crfs.definitions.references import MAX_CHAIN
from exchange.dictionaries.fields import Draft
from exchange.dictionaries.logic import Target, Translation, branching, calculation
from exchange.dictionaries.notes import NotCarried

SHOW_IF = "show_if"
CALCULATION = "calculation"
DEFAULT_PLACES = 4
MAX_PLACES = 10


@dataclass(frozen=True, eq=False)
class _Rule:
    """One field's branching logic or calculation. `key` is SHOW_IF or CALCULATION."""

    draft: Draft
    key: str
    translation: Translation


def add_rules(drafts: Sequence[Draft], targets: Mapping[str, Target]) -> None:
    rules: list[_Rule] = []
    for draft in drafts:
        rules.extend(_translated(draft, targets))
    # Branching logic goes first: a field that is always shown loses less than one that is not calculated.
    for key in (SHOW_IF, CALCULATION):
        rules = list(_without_cycles(drafts, rules, key))
    for rule in _within_chain_limit(rules):
        _apply(rule)
    for draft in drafts:
        if draft.formula is not None and draft.keys.get(CALCULATION) and draft.keys.get(SHOW_IF):
            why = "Blank while hidden, also to other logic. REDCap goes on calculating a hidden field."
            draft.entry.note("Calculation with branching logic", why)


def _translated(draft: Draft, targets: Mapping[str, Target]) -> Iterator[_Rule]:
    try:
        if draft.formula is not None:
            yield _Rule(draft, CALCULATION, calculation(draft.formula, draft.kind, targets))
    except NotCarried as reason:
        _give_up(draft, CALCULATION, str(reason))
    try:
        if draft.entry["logic"]:
            yield _Rule(draft, SHOW_IF, branching(draft.entry["logic"], targets))
    except NotCarried as reason:
        _give_up(draft, SHOW_IF, str(reason))


def _without_cycles(drafts: Sequence[Draft], rules: list[_Rule], key: str) -> Iterator[_Rule]:
    """Yields the rules, less those of this key that lead back to their own field."""
    positions = {draft.name: position for position, draft in enumerate(drafts)}
    # An edge of the graph runs from each field to each field that its rules read.
    starts = []
    ends = []
    for rule in rules:
        for name in rule.translation.needs:
            starts.append(positions[rule.draft.name])
            ends.append(positions[name])
    graph = coo_array(([1] * len(starts), (starts, ends)), shape=(len(drafts), len(drafts)))
    # Two fields are in one strong component exactly when each depends on the other.
    _, labels = connected_components(graph, connection="strong")
    components = dict(zip(positions, labels, strict=True))
    for rule in rules:
        own_component = components[rule.draft.name]
        is_circular = any(components[name] == own_component for name in rule.translation.needs)
        if rule.key == key and is_circular:
            _give_up(rule.draft, key, "It depends on its own field, directly or through others.")
        else:
            yield rule


def _within_chain_limit(rules: list[_Rule]) -> Iterator[_Rule]:
    """Yields the rules, less those that end too long a chain of fields that depend on each other."""
    by_field: dict[str, list[_Rule]] = {}
    order: TopologicalSorter[str] = TopologicalSorter()
    for rule in rules:
        by_field.setdefault(rule.draft.name, []).append(rule)
        order.add(rule.draft.name, *rule.translation.needs)
    depths: dict[str, int] = {}
    for name in order.static_order():
        depths[name] = 1
        for rule in by_field.get(name, []):
            depth = 1 + max((depths[needed] for needed in rule.translation.needs), default=0)
            if depth > MAX_CHAIN:
                why = f"It ends a chain of more than {MAX_CHAIN} fields that depend on each other."
                _give_up(rule.draft, rule.key, why)
            else:
                depths[name] = max(depths[name], depth)
                yield rule


def _apply(rule: _Rule) -> None:
    draft = rule.draft
    translation = rule.translation
    draft.keys[rule.key] = translation.source
    for comparison in dict.fromkeys(translation.unknown_code_comparisons):
        draft.entry.note(
            comparison, "Written as true or false: the field has no such code, in REDCap either."
        )
    if rule.key == CALCULATION:
        places = translation.places
        if places is None or places > MAX_PLACES:
            places = DEFAULT_PLACES if places is None else MAX_PLACES
            draft.entry.note("Calculation", f"Shown to {places} decimal places. Set `places` to suit.")
        draft.keys |= {"type": "calculated", "places": places, "future": False, "required": False}
        # The checks are for typed values, and nobody could correct a result that failed one.
        draft.checks.clear()


def _give_up(draft: Draft, key: str, why: str) -> None:
    """Notes a rule that is left out. Its field may now be shown where it does not apply, so is optional."""
    draft.keys["required"] = False
    if key == SHOW_IF:
        draft.entry.note(f"Branching logic {draft.entry['logic']}", f"Always shown, and not required. {why}")
    else:
        draft.entry.note(f"Calculation {draft.formula}", f"Typed by hand, and not required. {why}")
