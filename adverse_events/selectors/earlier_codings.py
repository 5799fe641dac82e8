"""Finds how the same reported words, or nearly the same, were coded before."""

from collections import Counter, defaultdict

from django.db.models import Count

from adverse_events.coding.reading import QUALIFIERS, Word, read_words
from adverse_events.coding.selectors import Coding, current_terms
from adverse_events.coding.suggestions import Suggestion
from adverse_events.coding.word_forms import is_typo_of
from adverse_events.models import Case, Stage

# A case that awaits coding again keeps its old term, which may have been chosen for other words.
NOT_CONFIRMED = (Stage.DRAFT, Stage.CODING, Stage.MEDICAL_REVIEW, Stage.QUERIED, Stage.WITHDRAWN)


def earlier_codings(reported: str) -> list[Suggestion]:
    """Return the terms that were chosen for such words, the most often chosen first.

    The reasons quote other subjects' reports, so they are only for those who review every event.
    """
    words = read_words(reported)
    if not words:
        return []
    coded = Case.objects.exclude(stage__in=NOT_CONFIRMED).exclude(coding={})
    alike = []
    for earlier, key, count in coded.values_list("watched__ae_term", "coding__key").annotate(Count("pk")):
        # An answer that is blank or marked as missing is not a string.
        if isinstance(earlier, str) and _are_alike(words, read_words(earlier)):
            alike.append((earlier, key, count))
    if not alike:
        return []

    terms = current_terms({key for _, key, _ in alike})
    reports_by_term: defaultdict[Coding, Counter[str]] = defaultdict(Counter)
    for earlier, key, count in sorted(alike):
        if key in terms:
            reports_by_term[terms[key]][earlier] += count
    most_chosen_first = sorted(reports_by_term.items(), key=lambda item: -item[1].total())
    return [Suggestion.of(term, _reason(reports)) for term, reports in most_chosen_first]


def _reason(reports: Counter[str]) -> str:
    times = "1 time" if reports.total() == 1 else f"{reports.total()} times"
    [(commonest, _)] = reports.most_common(1)
    return f"Such words were coded so {times} before, as in “{commonest}”."


def _are_alike(one: tuple[Word, ...], other: tuple[Word, ...]) -> bool:
    """Whether two reports name the same event, and one at most adds to the circumstances of the other."""
    event, circumstances = _split(one)
    other_event, other_circumstances = _split(other)
    if not event or not (_are_among(event, other_event) and _are_among(other_event, event)):
        return False
    return _are_among(circumstances, other_circumstances) or _are_among(other_circumstances, circumstances)


def _split(words: tuple[Word, ...]) -> tuple[list[Word], list[Word]]:
    """Return the words that name the event and those of its circumstances, without side and degree."""
    telling = [word for word in words if word.stem not in QUALIFIERS]
    event = [word for word in telling if not word.is_circumstance]
    circumstances = [word for word in telling if word.is_circumstance]
    return event, circumstances


def _are_among(words: list[Word], others: list[Word]) -> bool:
    return all(any(_is_same(word, other) for other in others) for word in words)


def _is_same(word: Word, other: Word) -> bool:
    if word.certainty is not other.certainty:
        return False
    return word.stem == other.stem or is_typo_of(word.stem, other.stem)
