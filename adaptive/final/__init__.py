"""The final analysis's models (protocol §13.5): arrays in, arrays out.

docs/statistics/final-analysis.md states them.
"""
