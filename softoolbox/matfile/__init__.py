"""MATLAB files: models and plants from them, and designs to and from them."""

from softoolbox.matfile.designs import load
from softoolbox.matfile.plants import read_plant
from softoolbox.matfile.values import loadmat

__all__ = ["load", "loadmat", "read_plant"]
