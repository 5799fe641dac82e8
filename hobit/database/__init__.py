"""What hobit adds to Django's use of PostgreSQL: time limits, locks, snapshots and a restricted login."""
