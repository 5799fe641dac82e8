"""The labels that a form has now and had before, so that old files and programs keep working."""
