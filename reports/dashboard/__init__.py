"""The dashboard: live counts at the user's sites, each linked to the list behind it."""
