"""The reports that a regulation requires: what calls for each, by when, and who was told."""
