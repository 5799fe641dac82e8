"""Hyperbaric oxygen treatment: the session plan, holds, oxygen exposure and the monitoring plot."""
