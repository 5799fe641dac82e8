"""Turns a REDCap data dictionary into a study folder. See docs/studies/import-redcap.md."""
