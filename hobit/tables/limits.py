"""The largest table that is read: far above any of a trial, but too small to tie up a worker."""

MEGABYTE = 1_000_000

MAX_BYTES = 10 * MEGABYTE
MAX_UNZIPPED_BYTES = 40 * MEGABYTE
MAX_ROWS = 50_000
MAX_COLUMNS = 1_000
# Blank ones count, as they take time too. A blank row counts as one cell.
MAX_CELLS = 2_000_000
MAX_SHEETS = 100
# The header must be among this many first rows that are not blank.
HEADER_WITHIN = 50
