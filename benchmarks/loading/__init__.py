"""The parts of benchmarks/load.py. They are imported once the data folder is chosen."""
