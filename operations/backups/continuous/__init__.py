"""Continuous archiving: streams the embedded database's write-ahead log (WAL) to a second disk.

The archive is in one of three states. "In step": a commit is acknowledged only once the archive has it.
"Behind": commits do not wait, so the archive may lack some. "Stopped": hobit shut down with nothing missing.

The pledge is an empty file in the archive that exists while commits wait; see `hobit.embedded.commit_guard`.
"""
