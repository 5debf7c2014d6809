"""Settings for the whole test run, docstring examples included."""

import control as ct
import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import softoolbox as sof

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _names_for_docstrings(doctest_namespace):
    doctest_namespace.update(ct=ct, np=np, sof=sof)
