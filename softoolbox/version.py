"""The version of the toolbox."""

VERSION = "0.2.0"
