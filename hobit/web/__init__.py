"""Everything about HTTP that all pages share, and the pages that every trial has."""
