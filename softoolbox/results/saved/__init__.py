"""Saved designs. docs/files.md describes the formats."""
