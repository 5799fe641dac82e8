"""The foundation that every other package builds on. docs/architecture.md is the map."""

__version__ = "0.2.0"
