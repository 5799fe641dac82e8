"""The words that the study's list and the loaded dictionaries use, and how rare each of them is."""

import math
from collections import Counter, defaultdict

from adverse_events.coding.models import Release
from adverse_events.coding.reading import stems_of
from adverse_events.coding.selectors import study_list_terms
from adverse_events.coding.study_list import current_list
from adverse_events.coding.word_forms import is_typo_of, stem_of
from hobit.database.queries import fetch

_cached_vocabulary: "Vocabulary | None" = None


class Vocabulary:
    def __init__(self, releases: list[Release]) -> None:
        self.study_list = current_list()
        self.digests = [release.sha256 for release in releases]
        self.term_count = 0
        self.terms_with_stem: Counter[str] = Counter()
        # The words in the dictionaries' index that have each stem.
        self.spellings: defaultdict[str, set[str]] = defaultdict(set)
        for term, _ in study_list_terms():
            self.term_count += 1
            self.terms_with_stem.update(set(stems_of(" ".join(term.plain_names))))
        for release in releases:
            self._add_release(release)
        self._stems_by_initial: defaultdict[str, list[str]] = defaultdict(list)
        for stem in self.terms_with_stem:
            self._stems_by_initial[stem[0]].append(stem)

    def _add_release(self, release: Release) -> None:
        self.term_count += release.term_count
        terms = f"SELECT words FROM coding_term WHERE release_id = {release.pk:d}"
        for word, count in fetch("SELECT word, ndoc FROM ts_stat(%s)", terms):
            stem = stem_of(word)
            self.terms_with_stem[stem] += count
            self.spellings[stem].add(word)

    def rarity(self, stem: str) -> float:
        """Return a stem's weight, which is higher the fewer terms have it."""
        return math.log(1 + self.term_count / max(self.terms_with_stem[stem], 1))

    def readings_of(self, stem: str) -> list[str]:
        """Return the stem itself if any term has it, and otherwise those that it could be a typo of."""
        if stem in self.terms_with_stem:
            return [stem]
        return [known for known in self._stems_by_initial.get(stem[0], []) if is_typo_of(stem, known)]


def vocabulary_of(releases: list[Release]) -> Vocabulary:
    """Return the vocabulary of the study's list and these releases. Each process keeps the latest one."""
    global _cached_vocabulary
    vocabulary = _cached_vocabulary
    digests = [release.sha256 for release in releases]
    if vocabulary is None or vocabulary.digests != digests or vocabulary.study_list is not current_list():
        vocabulary = Vocabulary(releases)
        _cached_vocabulary = vocabulary
    return vocabulary
