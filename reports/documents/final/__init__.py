"""The final report, by intent to treat (protocol §13.3 and §13.5). `contents.py` lists its sections.

docs/statistics/final-analysis.md states each model.
"""
