"""A trial keeps its own copy of a shipped study, and only a person replaces it."""
