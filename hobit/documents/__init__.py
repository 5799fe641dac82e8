"""Charts and PDFs."""
