"""Lists every trigger that the migrations create, so that start-up can tell when one has been dropped.

A test compares the list with a freshly migrated database, and names any trigger that has to be added here.
"""

from django.apps import apps

# The table's name and the trigger's.
Trigger = tuple[str, str]

# The tables whose migration gave `Guard` a `final_when`, which adds the trigger `audit_final`.
TABLES_WITH_FINAL_ROWS = [
    "accounts_grant",
    "accounts_link",
    "accounts_secondfactor",
    "adaptive_interim",
    "adaptive_simulation",
    "crfs_lock",
    "crfs_missedvisit",
    "exchange_export",
    "exchange_import",
    "exchange_token",
    "meetings_letter",
    "meetings_meeting",
    "monitoring_checkrun",
    "monitoring_sitevisit",
    "outbox_heldmail",
    "outbox_mail",
    "randomization_armorder",
    "randomization_envelope",
    "randomization_envelopereplacement",
    "randomization_restorehold",
    "randomization_screenfailure",
    "reconsent_reconsentorder",
    "regulatory_delegation",
    "regulatory_document",
    "regulatory_irbwithdrawal",
    "regulatory_training",
    "reports_datacut",
    "reports_report",
    "trial_subject",
]

# The triggers that migrations add in plain SQL, by table.
PLAIN_SQL_TRIGGERS = {
    "audit_entry": ["audit_freeze", "audit_keep"],
    "audit_seal": ["audit_freeze", "audit_keep"],
    "crfs_record": ["revise"],
    "randomization_assignment": ["audit_patient", "audit_reconciled", "audit_shown", "draw_in_time"],
    "trial_subject": ["audit_moved", "audit_reconciled", "audit_seen", "audit_unmoved"],
}


def expected_triggers() -> set[Trigger]:
    """Return the triggers that a fully migrated database has."""
    triggers = _triggers_declared_by_models()
    for table in TABLES_WITH_FINAL_ROWS:
        triggers.add((table, "audit_final"))
    for table, names in PLAIN_SQL_TRIGGERS.items():
        for name in names:
            triggers.add((table, name))
    return triggers


def _triggers_declared_by_models() -> set[Trigger]:
    """Read these from the models, so that an `Audited` model whose migration forgot `Guard` is refused."""
    triggers = set()
    for model in apps.get_models():
        table = model._meta.db_table
        if hasattr(model, "is_append_only"):
            triggers.add((table, "audit_keep"))
            triggers.add((table, "audit_freeze"))
        # Every `Audited` model has this attribute.
        if hasattr(model, "has_frozen_columns"):
            triggers.add((table, "audit_change"))
            triggers.add((table, "audit_keep"))
            if model.has_frozen_columns:
                triggers.add((table, "audit_freeze"))
    return triggers
