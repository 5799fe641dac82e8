"""Reads of casebooks, expected forms, DCRs and signatures."""

from crfs.selectors.casebooks import casebooks_of, iter_casebooks
from crfs.selectors.slots import slots_for

__all__ = ["casebooks_of", "iter_casebooks", "slots_for"]
