"""The choice of terms on a coding form: earlier codings, then what the search finds or suggests."""

from typing import Any

from django.http import HttpResponse
from django.shortcuts import render

from adverse_events.coding.reading import is_ruled_out, read_words
from adverse_events.coding.search_text import normalize
from adverse_events.coding.selectors import Coding, find_term, search_terms
from adverse_events.coding.suggestions import Suggestion, suggest_terms
from adverse_events.selectors.earlier_codings import earlier_codings
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission


@access(Permission.REVIEW_EVENTS)
def term_search(request: SignedInRequest) -> HttpResponse:
    """Return the choice of terms for a coding form, as the user types in its search box."""
    step_name = request.GET.get("step", "")
    query = request.GET.get("q", "")
    chosen_key = request.GET.get(f"{step_name}-term", "")
    context = {"name": step_name} | term_choices(query, chosen_key)
    return render(request, "adverse_events/terms.html", context)


def term_choices(query: str, chosen_key: str) -> dict[str, Any]:
    """Return the terms to offer. One that is chosen already comes first, whatever the search finds."""
    found = [_with_caution(term, query) for term in search_terms(query)]
    terms: dict[str, Coding] = {}
    for term in (*earlier_codings(query), *(found or suggest_terms(query))):
        terms.setdefault(term.key, term)
    chosen = find_term(chosen_key)
    if chosen:
        terms = {chosen.key: terms.pop(chosen.key, chosen)} | terms
    return {"chosen": chosen, "terms": list(terms.values())}


def _with_caution(term: Coding, query: str) -> Coding:
    """The search knows no grammar: "no pneumothorax" finds a term such as Pneumothorax NOS."""
    if is_ruled_out(normalize(term.term), read_words(query)):
        return Suggestion.of(term, "The words seem to rule this out.")
    return term
