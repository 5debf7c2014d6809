"""The one internal problem: plants, sets of them, gains, requirements, and what a method is."""
