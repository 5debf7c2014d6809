"""The figure of a design. `figure` lays it out, and each kind of panel has a module."""
