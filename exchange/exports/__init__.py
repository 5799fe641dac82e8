"""The data as files, from one snapshot. docs/data/exports.md describes each format."""
