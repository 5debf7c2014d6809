"""What a design function returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import control as ct

from softoolbox.model.checks import Array
from softoolbox.model.wiring import Wiring
from softoolbox.proof.certificate import Certificate
from softoolbox.report import report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Info:
    """How a design came about, and what was measured on it.

    Attributes
    ----------
    method : str
        The method's name; ``"certify"`` for a controller from elsewhere.
    achieved : float
        The objective as measured in floating point, at the worst plant found. `Design.gamma` is
        the proved figure.
    method_bound : float or None
        What a published method's own inequalities guarantee, where they guarantee anything.
    history : tuple
        The method's progress: its cost at each step. For ``"alpha-sweep"``, (alpha, cost) pairs.
    iterations : int
        The steps taken, over all starts.
    seconds : float
        The time taken, proof included.
    stop : str
        Why the method ended.
    goals : dict
        The proved value of each objective and then each constraint, by its label. A pole region
        has the value 0, which it is proved to miss by less than.
    worst_case : numpy.ndarray
        The weights of the vertices at the worst plant found; for a list of plants, of those.
    worst_parameters : dict
        The same plant by its parameters, if the model has named ones.
    vertices : int
        How many vertices or listed plants the design covers; 1 for a certain plant.
    margin : float or None
        After `loopsyn_static`, ``1 / gamma``: the proved coprime-factor stability margin.
    details : dict
        By-products of a published method, which its options class lists.
    """

    method: str
    achieved: float
    method_bound: float | None
    history: tuple[Any, ...] = field(repr=False)
    iterations: int
    seconds: float
    stop: str
    goals: dict[str, float]
    worst_case: Array
    worst_parameters: dict[str, float]
    vertices: int
    margin: float | None
    details: dict[str, Any] = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A controller with a proof. It unpacks as ``K, CL, gamma, info``, and prints as a report.

    Attributes
    ----------
    certificate : Certificate
        The proof of `gamma` and of every constraint.
    info : Info
        How the design came about.
    """

    certificate: Certificate
    info: Info
    _wiring: Wiring
    _parameters: dict[str, float]

    @property
    def gamma(self) -> float:
        """The proved upper bound on the objective, over all of the uncertainty."""
        return self.certificate.bound

    @property
    def gain(self) -> Array:
        """The tuned matrix: ``K.D``, or ``[[Dc, Cc], [Bc, Ac]]``; in loop shaping, that of Ks."""
        return self.certificate.gain

    @property
    def parameters(self) -> dict[str, float]:
        """The tuned values by name, such as ``Kp``, ``Ki``, ``Kd`` and ``Tf``."""
        return dict(self._parameters)

    @property
    def K(self) -> ct.StateSpace:
        """The controller, for the law ``u = +K y``."""
        return self._wiring.controller(self.gain)

    @property
    def CL(self) -> Any:
        """The closed loop ``P.lft(K)``: uncertain if the plant is, and a list for a list."""
        return self._wiring.closed_loop(self.gain)

    @cached_property
    def lower_bound(self) -> float:
        """What no controller of any order beats: the full-order optimum, as measured."""
        from softoolbox.bounds import lower_bound

        _, worst = self._wiring.locate(self.info.worst_case)
        return lower_bound(self.certificate, self.info.achieved, [worst])

    def plot(self) -> Figure:
        """Draw the convergence, the closed loop's gain and its poles.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from softoolbox.plot import plot_design

        return plot_design(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .mat file that MATLAB and Octave open, and that `load` restores.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        """
        from softoolbox.matfile.designs import save

        save(self, path)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.K, self.CL, self.gamma, self.info))

    def __len__(self) -> int:
        return 4

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]

    def __repr__(self) -> str:
        return report(self).text()

    def _repr_html_(self) -> str:
        return report(self).html()


@dataclass(frozen=True, eq=False)
class Attempt:
    """The nearest that a failed search came. Nothing is proved about it.

    Attributes
    ----------
    gain : numpy.ndarray
        The tuned matrix, as in `Design`. An attempt can be passed as ``initial=``.
    goals : dict
        The measured value of each objective and constraint; infinite if the loop is unstable.
    """

    gain: Array
    goals: dict[str, float]
    _wiring: Wiring = field(repr=False)

    @property
    def K(self) -> ct.StateSpace:
        """The controller, for the law ``u = +K y``."""
        return self._wiring.controller(self.gain)

    @property
    def CL(self) -> Any:
        """The closed loop, which may be unstable."""
        return self._wiring.closed_loop(self.gain)
