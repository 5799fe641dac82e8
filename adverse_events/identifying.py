"""Finds what would lead a blinded reader of a narrative to its subject: a site, a date or an age."""

import re

from hobit.trial.models import Site

# "May" needs its capital, or "grade 3 may follow" would be a date.
_FULL_MONTH = "january|february|march|april|june|july|august|september|october|november|december"
_MONTH = rf"(?:{_FULL_MONTH}|(?-i:May|MAY)|jan|feb|mar|apr|jun|jul|aug|sept?|oct|nov|dec)"
_DAY = r"(?:3[01]|[12]\d|0?[1-9])"
_ORDINAL_DAY = rf"{_DAY}(?:st|nd|rd|th)?"
_YEAR = r"(?:19|20)\d\d"
_DATES = (
    rf"{_YEAR}[-/.]\d\d?[-/.]\d\d?(?:T[\d:]+)?",
    rf"{_DAY}[-/.]{_DAY}[-/.]{_YEAR}",
    rf"{_DAY}/{_DAY}/\d\d",
    # Without the "on", this is more often a score, such as 7/15.
    rf"(?<=\bon ){_DAY}/{_DAY}",
    rf"{_ORDINAL_DAY}(?: of |[ -])?{_MONTH}(?:,?[ -]?{_YEAR})?",
    rf"{_MONTH}\.? (?:{_YEAR}|{_ORDINAL_DAY}(?:,? {_YEAR})?)",
    rf"(?<=\bin )(?:{_FULL_MONTH}|(?-i:May))",
)
_AGES = (
    r"(?:\d+|(?:[a-z]+ty-)?[a-z]+)[ -](?:year|yr)s?[ -](?:old|of age)",
    r"\d+[ -]?(?:y/o|y\.o|yo[mf]?)",
    r"aged?(?::| of| is| was)? \d+",
)


def identifying_words_in(text: str) -> list[str]:
    """Return the sites, calendar dates and ages in the text, as they are written there, each once."""
    site_names = []
    for site in Site.objects.all():
        site_names.append(re.escape(" ".join(site.name.split())))
        site_names.append(f"(?-i:Site) {site.number}")
    # The longest first, for a name that begins with another.
    site_names.sort(key=len, reverse=True)
    alternatives = "|".join([*site_names, *_DATES, *_AGES])
    single_spaced = " ".join(text.split())
    matches = re.findall(rf"(?<!\w)(?:{alternatives})(?!\w)", single_spaced, re.IGNORECASE)
    return list(dict.fromkeys(matches))
