"""`hobit serve`: runs the web server, the workers and the scheduler, and keeps them running."""
