"""What every request passes through before its view: a lane, a deadline and a limit on its size."""
