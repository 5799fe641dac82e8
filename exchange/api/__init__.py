"""Version 1 of the REST API. docs/data/api.md introduces it, and its schema describes each call."""
