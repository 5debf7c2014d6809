"""Build the compiled kernels. Without a C++ compiler, the package installs without them."""

from glob import glob

from pybind11.setup_helpers import Pybind11Extension
from setuptools import setup

kernels = Pybind11Extension(
    "softoolbox.numerics._kernels",
    ["kernels/kernels.cpp"],
    depends=sorted(glob("kernels/*.hpp")),
    cxx_std=17,
    optional=True,
)
setup(ext_modules=[kernels])
