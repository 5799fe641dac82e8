"""Every change to a meeting, its minutes and the answers to it."""
