"""What is, and is not, taken for an identifier."""

import random
import time
import tomllib
from datetime import date
from pathlib import Path

import pytest

from hobit.common.identifiers import Kind, Suspect, describe, find_identifiers, fingerprint

TODAY = date(2026, 12, 24)
SENTENCES = tomllib.loads(Path(__file__).with_name("identifier_sentences.toml").read_text())


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("Then John Smith had a seizure.", Kind.NAME, "John Smith"),
        ("Mr. Okafor fell.", Kind.NAME, "Okafor"),
        ("Told the son, Oluwaseun Adeyemi.", Kind.NAME, "Oluwaseun Adeyemi"),
        ("MRN: 44-829", Kind.RECORD_NUMBER, "44-829"),
        ("See 004829137.", Kind.RECORD_NUMBER, "004829137"),
        ("DOB 2025-07-02", Kind.BIRTH_DATE, "2025-07-02"),
        ("Male, 3/14/71, fell.", Kind.BIRTH_DATE, "3/14/71"),
        ("Call (612) 555-0142.", Kind.PHONE, "(612) 555-0142"),
        ("Ask john.smith@example.org.", Kind.EMAIL, "john.smith@example.org"),
        ("It is 000-12-3456.", Kind.SOCIAL_SECURITY, "000-12-3456"),
    ],
)
def test_each_kind_is_found_with_its_own_words(text, kind, words):
    assert find_identifiers(text, TODAY) == [Suspect(kind, words)]


def test_ordinary_clinical_prose_does_not_warn():
    assert [text for text in SENTENCES["ordinary"] if find_identifiers(text, TODAY)] == []


def test_only_names_with_no_cue_are_missed():
    missed = [text for text in SENTENCES["identifying"] if not find_identifiers(text, TODAY)]
    assert missed == ["Nguyen was agitated overnight.", "Zbigniew Brzozowski developed a fever."]


def test_an_identifier_is_found_wherever_it_is_put_and_nothing_else_is():
    rng = random.Random(18)
    for _ in range(300):
        born = date(rng.randint(1930, 2010), rng.randint(1, 12), rng.randint(1, 28))
        planted = rng.choice(
            [
                Suspect(Kind.BIRTH_DATE, f"{born:{rng.choice(['%m/%d/%Y', '%Y-%m-%d', '%d %b %Y'])}}"),
                Suspect(Kind.RECORD_NUMBER, str(rng.randint(10**6, 10**10))),
                Suspect(Kind.PHONE, f"{rng.randint(200, 999)}-555-{rng.randint(100, 199):04}"),
                Suspect(Kind.EMAIL, f"user{rng.randint(0, 999)}@example.org"),
                Suspect(
                    Kind.NAME, f"{rng.choice(['Maria', 'Mark', 'José'])} {rng.choice(['Ng', 'Ali-Khan'])}"
                ),
            ]
        )
        lines = rng.sample(SENTENCES["ordinary"], 4)
        lines.insert(rng.randint(0, 4), f"The face sheet at the desk gave {planted.words}, I think.")
        assert find_identifiers("\n".join(lines), TODAY) == [planted], lines


@pytest.mark.parametrize(
    "piece", ["a", "1", "a.", "1-", "Mr ", "MRN ", "a@", "+1 ", "dob:", "a'", "1234567 "]
)
def test_long_hostile_text_takes_bounded_time(piece):
    started = time.process_time()
    find_identifiers(piece * 1_000_000, TODAY)
    assert time.process_time() - started < 2


def test_a_warning_stays_short_and_its_fingerprint_covers_every_word():
    suspects = find_identifiers(", ".join(str(10**7 + number) for number in range(20)), TODAY)
    assert describe(suspects).endswith("'10000007' looks like a record number; and there are 12 more.")
    assert fingerprint(suspects) == fingerprint(reversed(suspects)) != fingerprint(suspects[:-1])
