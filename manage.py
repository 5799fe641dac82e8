#!/usr/bin/env python
"""Runs the `hobit` program from a checkout."""

from hobit.cli import main

if __name__ == "__main__":
    main()
