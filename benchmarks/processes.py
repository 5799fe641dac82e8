"""Measures the time and memory of a Python program in a process of its own."""

import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# A child's peak memory starts at its parent's, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_python(*arguments: str) -> tuple[str, float, float]:
    """Run Python with these arguments, and return its standard output, seconds and peak megabytes."""
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", MEASURE, sys.executable, *arguments], text=True)
    seconds = time.perf_counter() - start
    *printed, peak = output.splitlines()
    # macOS gives the peak in bytes, and Linux in kilobytes.
    units_per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return "\n".join(printed), seconds, int(peak) / units_per_megabyte
