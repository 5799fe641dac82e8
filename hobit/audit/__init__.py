"""The audit trail: triggers write it, a keyed hash chain seals it, and `verification` checks it."""
