"""Outgoing email, kept as rows until the mail server has accepted it."""
