"""The forms of a study folder: their schema, the checks on them, and what their values mean."""
