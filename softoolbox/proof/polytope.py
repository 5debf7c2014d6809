from typing import NamedTuple


class Counterexample(Exception): ...
