from crfs.selectors.casebooks import casebooks_of, each_casebook, schedules_for, slots_for, unfinished_for

__all__ = ["casebooks_of", "each_casebook", "schedules_for", "slots_for", "unfinished_for"]
