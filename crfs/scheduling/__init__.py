"""Which forms a subject is expected to have, and when each is due."""
