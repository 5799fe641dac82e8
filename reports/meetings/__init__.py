"""The safety board's meetings: their minutes, signed recommendations and requests, and the answers."""
