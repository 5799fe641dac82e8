from contextlib import nullcontext

import pytest
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction

from adverse_events.coding.management.commands import load_terms
from adverse_events.coding.models import Release, Term
from hobit.audit.guards import missing_guards
from hobit.audit.models import AuditEntry
from hobit.audit.rebuilding import differences
from hobit.errors import Refused


def test_a_release_makes_one_audit_entry_and_loading_it_again_makes_none(load, meddra):
    before = AuditEntry.objects.count()
    release, _ = load(meddra())
    assert load(meddra(encoding="utf-8")) == (release, False)
    assert (AuditEntry.objects.count(), Term.objects.count()) == (before + 1, 4)
    recorded = AuditEntry.objects.latest("pk").new
    assert (recorded["sha256"], recorded["term_count"]) == (release.sha256, 4)
    assert list(differences()) == []


def test_the_same_version_with_other_content_is_refused(load, meddra):
    load(meddra())
    with pytest.raises(Refused, match="already loaded with other content"):
        load(meddra({"mild": "bad"}))


def test_a_load_that_is_interrupted_leaves_nothing(load, meddra, monkeypatch):
    def interrupt(text):
        raise KeyboardInterrupt

    monkeypatch.setattr("adverse_events.coding.actions.normalize", interrupt)
    with pytest.raises(KeyboardInterrupt):
        load(meddra())
    assert not Release.objects.exists()


@pytest.mark.parametrize(
    "statement",
    ["UPDATE coding_term SET name = 'x'", "DELETE FROM coding_term", "UPDATE coding_release SET sha256 = ''"],
)
def test_what_is_loaded_cannot_change(load, meddra, statement):
    load(meddra())
    with pytest.raises(IntegrityError), transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(statement)


def test_a_missing_trigger_on_the_terms_is_named(database):
    with connection.cursor() as cursor:
        cursor.execute("DROP TRIGGER audit_freeze ON coding_term")
    assert missing_guards() == ["audit_freeze on coding_term"]


def test_the_command_says_what_it_did(database, meddra, monkeypatch, capsys):
    monkeypatch.setattr(load_terms, "open_trial", nullcontext)
    for changes in ({}, {}, {"27.1": "9.0"}):
        call_command("load_terms", str(meddra(changes)))
    assert capsys.readouterr().out.splitlines() == [
        "Loaded MedDRA 27.1: 4 terms.",
        "MedDRA 27.1 is already loaded: 4 terms.",
        "Loaded MedDRA 9.0: 4 terms.",
        "Searches still use the later version 27.1.",
    ]
