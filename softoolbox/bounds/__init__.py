"""The full-order optimum, which no controller beats."""
