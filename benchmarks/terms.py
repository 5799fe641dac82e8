"""Times the term search for docs/sponsor/figures.md, in a data folder of its own: python
benchmarks/terms.py
"""

import os
import tempfile
import time
from collections.abc import Callable
from itertools import accumulate
from pathlib import Path
from random import Random
from statistics import median

import django
from django.conf import settings
from django.db import connection

TERMS = 80_000
TERMS_PER_PREFERRED = 4
REPEATS = 11
COMMON = ["disorder", "acute", "pain", "infection", "syndrome", "increased", "chronic", "pneumonia"]
SYLLABLES = ["ca", "dio", "neu", "ro", "pa", "thy", "hy", "per", "gas", "tri", "my", "al", "os", "te", "lé"]
TYPED = ("p", "pn", "pneu", "pneumonia", "acute pneu", "pain chr ac", "cadioneu", "zzz")
REPORTED = ("Tension pneumonia during transport", "acute pain disorder with chronic infection", "pnuemonia")


def write_release(folder: Path, random: Random) -> None:
    """Write a dictionary in MedDRA's file format. As in a real one, a few words are very frequent."""
    words = list(COMMON)
    for _ in range(15_000):
        syllables = random.choices(SYLLABLES, k=random.randint(2, 5))
        words.append("".join(syllables))
    weights = list(accumulate(1 / (rank + 3) for rank in range(len(words))))
    names = {}
    for code in range(90_000_000, 90_000_000 + TERMS):
        chosen_words = random.choices(words, cum_weights=weights, k=random.randint(1, 5))
        names[code] = " ".join(chosen_words).capitalize()
    preferred = list(names)[::TERMS_PER_PREFERRED]
    files = {
        "llt": [
            f"{code}${name}${code - code % TERMS_PER_PREFERRED}$$$$$$$Y$$" for code, name in names.items()
        ],
        "pt": [f"{code}${names[code]}$$99000000$$$$$$$$" for code in preferred],
        "mdhier": [f"{code}$1$1$99000000$$$$$$$99000000$Y$" for code in preferred],
        "soc": ["99000000$Made-up class$Made$$$$$$$$"],
    }
    for name, lines in files.items():
        (folder / f"{name}.asc").write_text("\r\n".join(lines), encoding="utf-8")


def scan(text: str) -> object:
    """Run the baseline search: the obvious query, which neither ranks by fit nor ignores accents."""
    from adverse_events.coding.models import Term

    terms = Term.objects.all()
    for word in text.split():
        terms = terms.filter(name__icontains=word)
    return list(terms.order_by("name")[:12])


def median_milliseconds(search: Callable[[str], object], text: str) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        search(text)
        times.append(time.perf_counter() - start)
    return median(times) * 1000


def main(folder: Path) -> None:
    from adverse_events.coding.actions import load_release
    from adverse_events.coding.readers import read_dictionary
    from adverse_events.coding.selectors import search_terms
    from adverse_events.coding.suggestions import suggest_terms
    from hobit.audit.actions import shell_user
    from hobit.embedded import services
    from operations.installation import bring_up_to_date

    write_release(folder, Random(1))
    with services.running(settings.HOBIT_HOME):
        bring_up_to_date(settings.HOBIT_STUDY)
        start = time.perf_counter()
        load_release(content=read_dictionary(folder, "1.0"), by=shell_user())
        print(f"Loaded {TERMS:,} terms in {time.perf_counter() - start:.1f} s")
        for text in TYPED:
            ours = median_milliseconds(search_terms, text)
            baseline = median_milliseconds(scan, text)
            print(f"{text:14}{ours:6.1f} ms, scan{baseline:6.1f} ms  {ours / baseline:.2f}x")
        start = time.perf_counter()
        suggest_terms(REPORTED[0])
        print(f"First suggestion, which counts the words: {time.perf_counter() - start:.2f} s")
        for text in REPORTED:
            print(f"{text:45}{median_milliseconds(suggest_terms, text):6.1f} ms")
        connection.close()


if __name__ == "__main__":
    for variable in ("DATABASE_URL", "REDIS_URL"):
        os.environ.pop(variable, None)
    with (
        tempfile.TemporaryDirectory(prefix="hobit-benchmark-") as home,
        tempfile.TemporaryDirectory() as files,
    ):
        os.environ.update(DJANGO_SETTINGS_MODULE="hobit.settings", HOBIT_HOME=home)
        django.setup()
        main(Path(files))
