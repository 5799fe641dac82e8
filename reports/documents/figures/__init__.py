"""The reports' figures. Each function returns a `Picture`, for a `Figure` block."""
