"""The validation report: each requirement beside the tests that show it, and their results."""
