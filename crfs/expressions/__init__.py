"""The one language for visibility, checks, calculations and eligibility. See docs/studies/expressions.md."""

from crfs.expressions.errors import ExpressionError
from crfs.expressions.expression import Expression, parse
from crfs.expressions.values import Reference, Scope, Value, truth

__all__ = ["Expression", "ExpressionError", "Reference", "Scope", "Value", "parse", "truth"]
