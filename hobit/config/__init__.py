"""What the settings are made from: the environment, and how to log."""
