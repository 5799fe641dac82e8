"""The evidence behind an interim's advice: its counts, its sensitivity to the prior, and its forecast."""
