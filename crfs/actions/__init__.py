"""Writes to records, DCRs, signatures and locks. The most used actions are exported here."""

from crfs.actions.forms import install_forms
from crfs.actions.records import REASON, EditConflict, Entry, EntryRefused, save_record, set_removed

__all__ = ["REASON", "EditConflict", "Entry", "EntryRefused", "install_forms", "save_record", "set_removed"]
