"""Minimal sufficient balance for several arms and a moving target.

docs/statistics/balance.md states the rule.

Stored assignments are replayed through this package, so a change to any result here invalidates them.
"""

from randomization.balance.draw import pick
from randomization.balance.ledger import Candidate, Ledger, Weighing
from randomization.balance.rule import SITE, Rule

__all__ = ["SITE", "Candidate", "Ledger", "Rule", "Weighing", "pick"]
