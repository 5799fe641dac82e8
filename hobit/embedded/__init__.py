"""The PostgreSQL and the Redis that hobit runs itself, unless it is given others."""
