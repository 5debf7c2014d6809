"""The methods, each of which turns a problem into a gain."""
