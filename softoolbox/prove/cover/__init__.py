"""The search for a cover of frequency times parameters."""
