"""REDCap's export calls, so that its clients can read the trial. docs/data/api.md gives the mapping."""
