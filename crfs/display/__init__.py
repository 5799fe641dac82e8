"""A record laid out for reading: as it is now, and as it was."""
