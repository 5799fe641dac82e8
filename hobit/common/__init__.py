"""Small helpers for text, numbers and files. They know nothing of a trial."""
