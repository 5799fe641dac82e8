"""The narratives' drafts in a study with other fields and no treatment sessions."""

from adverse_events.narrative import blinded_draft, site_draft
from crfs.casebooks.casebook import Casebook, Sheet
from tests.studies.boost3 import screen


def test_the_drafts_use_only_what_boost3_has(boost3, user):
    casebook = Casebook(screen(user("coordinator")))
    values = {"ae_term": "Bleed at the probe", "ae_onset_at": "2025-06-04", "ae_outcome": "resolved"}
    sheet = Sheet(casebook, "logs", casebook.catalog.current("adverse_event"), values)
    draft = site_draft(sheet)
    assert draft.startswith("At baseline: Age 40 years, Sex Female, GCS")
    assert "Bleed at the probe: onset 4 Jun 2025" in draft and "session" not in draft
    assert blinded_draft(sheet).endswith("]\n\nOutcome: Resolved.")
