"""What a command or a server checks before it opens the trial."""
