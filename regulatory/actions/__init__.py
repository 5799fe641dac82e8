"""Every change to a site's regulatory file."""

from regulatory.actions.activation import set_activation, switch_on
from regulatory.actions.documents import (
    after_consent_form_change,
    announce_consent_form_change,
    record_document,
    withdraw,
)
from regulatory.actions.irb import after_irb_withdrawal, cancel_irb_withdrawal, record_irb_withdrawal
from regulatory.actions.staff import (
    end_delegation,
    end_delegations_without_role,
    record_delegation,
    record_training,
    require_nothing_filed_for,
)

__all__ = [
    "after_consent_form_change",
    "after_irb_withdrawal",
    "announce_consent_form_change",
    "cancel_irb_withdrawal",
    "end_delegation",
    "end_delegations_without_role",
    "record_delegation",
    "record_document",
    "record_irb_withdrawal",
    "record_training",
    "require_nothing_filed_for",
    "set_activation",
    "switch_on",
    "withdraw",
]
