"""A subject's records, and their values as expressions and people read them."""
