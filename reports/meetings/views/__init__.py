"""The pages of the safety board's meetings."""
