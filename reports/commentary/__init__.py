"""The statistician's own paragraphs and table in a report: reading them, their limits, and warnings."""
