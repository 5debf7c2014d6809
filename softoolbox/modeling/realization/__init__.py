"""State-space forms of transfer matrices, worked out in exact arithmetic."""
