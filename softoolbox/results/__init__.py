"""The plain record of a design, its report, its plot and its file."""
