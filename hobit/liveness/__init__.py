"""Heartbeats from the workers, and notes of work that hung."""
