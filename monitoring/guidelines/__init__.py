"""Departures from the care guidelines: found in the daily data, and told to those who lead the trial."""
