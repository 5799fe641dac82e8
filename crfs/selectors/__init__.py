"""Reads of casebooks, expected forms, DCRs and signatures."""

from crfs.selectors.casebooks import casebooks_of, each_casebook
from crfs.selectors.slots import slots_for

__all__ = ["casebooks_of", "each_casebook", "slots_for"]
