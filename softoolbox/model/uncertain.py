"""`UncertainStateSpace`: a polytope of systems that python-control sees as its centroid."""

from __future__ import annotations

import html
import operator
import uuid
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from softoolbox.model import limits
from softoolbox.model.box import box_family
from softoolbox.model.centroid import warn_if_building
from softoolbox.model.checks import Array, real_array, whole_number
from softoolbox.model.domain import Domain, Simplex
from softoolbox.model.family import Family
from softoolbox.model.interpolation import NotPolynomial, interpolate, joined
from softoolbox.model.plant import Loop, Plant
from softoolbox.model.systems import Signals, as_statespace, common_time, statespace
from softoolbox.model.vertices import alike, as_plant


class UncertainStateSpace(ct.StateSpace):
    """All the systems in the convex hull of some vertices. The uncertainty is constant in time.

    As a plain `control.StateSpace` it is the centroid, so python-control simulates it. Its
    operators and methods keep the uncertainty exactly, or raise a `ValueError`. python-control's
    free functions, such as ``augw`` and ``interconnect``, see the centroid alone, and warn. Call
    them through `apply`.

    Parameters
    ----------
    vertices : sequence of control.StateSpace or control.TransferFunction
        Systems of one size and one sample time, whose states mean the same in each.
    **labels
        ``inputs``, ``outputs``, ``states`` and ``name``, as for `control.ss`. By default the
        signals are named as the first vertex's.

    Examples
    --------
    >>> G = sof.UncertainStateSpace([ct.ss(-1, 1, 1, 0), ct.ss(-3, 2, 1, 0)])
    >>> G.at([0.5, 0.5]).A
    array([[-2.]])
    >>> len(G.feedback(2).vertices)
    2
    """

    # NumPy must leave `array * system` to this class.
    __array_ufunc__ = None

    def __init__(self, vertices: Iterable[Any], **labels: Any) -> None:
        if isinstance(vertices, ct.InputOutputSystem) or not isinstance(vertices, Iterable):
            raise TypeError(
                "vertices must be a list of systems, as in UncertainStateSpace([G1, G2])."
            )
        named = [(f"vertices[{i}]", vertex) for i, vertex in enumerate(vertices)]
        if not named:
            raise ValueError("vertices is empty. Give at least one system.")
        limits.VERTICES.check(len(named), "vertices")
        net, first, dt = alike(named)
        domain = Domain.of(Simplex(len(net), uuid.uuid4().hex))
        self._become(Family(net, domain, (1,)), None, dt, _labels(first) | labels)

    @classmethod
    def from_parameters(
        cls, build: Callable[..., Any], /, **ranges: tuple[float, float]
    ) -> UncertainStateSpace:
        """Take the corners of a box of physical parameters as the vertices.

        Parameters
        ----------
        build : callable
            Returns a system from the parameters, passed by name. Its matrices must be affine in
            each parameter on its own. Where a mass divides, take its inverse as the parameter.
        **ranges : (float, float)
            The least and greatest value of each parameter. The last varies fastest in `vertices`.

        Returns
        -------
        UncertainStateSpace
            Results for it also name the values of the parameters.

        Examples
        --------
        >>> def spring(k, c):
        ...     return ct.ss([[0, 1], [-k, -c]], [[0], [1]], [[1, 0]], 0)
        >>> len(sof.UncertainStateSpace.from_parameters(spring, k=(1, 4), c=(1, 4)).vertices)
        4
        """
        first, dt = None, 0.0

        def plants(settings: list[dict[str, float]]) -> tuple[Plant, ...]:
            nonlocal first, dt
            net, first, dt = alike([(f"build(**{each})", build(**each)) for each in settings])
            return net

        family = box_family(plants, ranges)
        return _restore(family, None, dt, _labels(first))

    def _become(
        self, family: Family, gain: Array | None, dt: float | bool, labels: dict[str, Any]
    ) -> None:
        """Take on a family. With a `gain`, the system is that family's closed loop."""
        self._family, self._gain = family, gain
        centre = self._loop(family.domain.centre)
        super().__init__(*centre, dt, remove_useless_states=False, **labels)
        for M in (self._A, self.B, self.C, self.D):
            M.flags.writeable = False

    @property
    def A(self) -> Array:
        """The centroid's dynamics matrix."""
        warn_if_building()
        return self._A

    def __setattr__(self, name: str, value: Any) -> None:
        stored = "_A" if name == "A" else name
        if name in ("A", "B", "C", "D") and stored in vars(self):
            raise AttributeError(
                f"{name} is only the centroid's, and setting it would not change the vertices. "
                "Build a changed system with apply."
            )
        super().__setattr__(stored, value)

    def _loop(self, point: Array) -> Loop:
        plant, gain = self._family.at(point), self._gain
        return plant.loop if gain is None else plant.augmented_for(gain).closed(gain).loop

    def _system(self, point: Array) -> ct.StateSpace:
        return ct.StateSpace(
            *self._loop(point), self.dt, remove_useless_states=False, **_labels(self)
        )

    @cached_property
    def _polynomial(self) -> Family:
        """The system itself as a family, with all its signals as w and z."""
        return self._family if self._gain is None else self.apply(lambda system: system)._family

    @property
    def vertices(self) -> list[ct.StateSpace]:
        """The systems at the vertices."""
        return [self._system(point) for point in self._family.domain.vertices]

    @property
    def nominal(self) -> ct.StateSpace:
        """The centroid."""
        return self._system(self._family.domain.centre)

    def at(self, weights: Any) -> ct.StateSpace:
        """Return the system for one mix of the vertices.

        Parameters
        ----------
        weights : array_like
            One for each vertex. None is negative, and they sum to 1.

        Returns
        -------
        control.StateSpace
        """
        domain, weights = self._family.domain, real_array(weights, "weights")
        if weights.shape != (len(domain.corners),):
            raise ValueError(
                f"weights has shape {weights.shape}, but there are {len(domain.corners)} vertices. "
                "Give one weight for each."
            )
        if weights.min() < -1e-9 or abs(weights.sum() - 1) > 1e-6:
            raise ValueError(
                f"weights must lie on the simplex, but the least is {weights.min():g} and they sum "
                f"to {weights.sum():g}. Give weights of at least 0 that sum to 1."
            )
        return self._system(domain.normalised(domain.point(weights)))

    def usample(self, n: int, seed: int = 0) -> list[ct.StateSpace]:
        """Draw systems at random: uniformly from the box of parameters, or else from the simplex.

        Parameters
        ----------
        n : int
            How many.
        seed : int, optional
            One seed draws the same points from a plant and from its closed loop.

        Returns
        -------
        list of control.StateSpace
        """
        rng, domain = np.random.default_rng(whole_number(seed, "seed", 0)), self._family.domain
        return [self._system(domain.physical_sample(rng)) for _ in range(whole_number(n, "n", 0))]

    def apply(
        self, function: Callable[..., Any], /, *args: Any, **kwargs: Any
    ) -> UncertainStateSpace:
        """Apply any python-control function to every system of the set.

        Parameters
        ----------
        function : callable
            Called as ``function(system, *args, **kwargs)`` with plain systems. The matrices that it
            returns must be polynomials in the uncertain entries, to nine digits.
        *args, **kwargs
            Uncertain systems among these vary too: together with this one where they share its
            uncertainty, and otherwise on their own.

        Returns
        -------
        UncertainStateSpace
            ``result.at(w)`` equals ``function(self.at(w))``, between the vertices too.

        Examples
        --------
        >>> G = sof.UncertainStateSpace([ct.ss(-1, 1, 1, 0), ct.ss(-3, 2, 1, 0)])
        >>> sensitivity = G.apply(lambda g: ct.feedback(ct.ss([], [], [], 1), 2 * g))
        >>> [float(S.A[0, 0]) for S in sensitivity.vertices]
        [-3.0, -7.0]
        """
        operands = [
            x for x in (self, *args, *kwargs.values()) if isinstance(x, UncertainStateSpace)
        ]
        domain, parts = joined([operand._family.domain for operand in operands])
        part_of = {id(operand): part for operand, part in zip(operands, parts, strict=True)}

        def result(point: Array) -> ct.StateSpace:
            def plain(x: Any) -> Any:
                return x._system(point[part_of[id(x)]]) if id(x) in part_of else x

            given = {name: plain(value) for name, value in kwargs.items()}
            system = function(plain(self), *map(plain, args), **given)
            if isinstance(system, UncertainStateSpace):
                raise ValueError(
                    "function returned an uncertain system. Pass the other uncertain systems to "
                    "apply as arguments, so that they vary too."
                )
            return as_statespace(system, "the function's result")

        centre = result(domain.centre)
        dt = common_time([("the result", centre)])
        limits.UNCERTAIN_STATES.check(centre.nstates, "the result")
        try:
            family = interpolate(lambda point: as_plant(result(point), "the result", dt), domain)
        except NotPolynomial as reason:
            raise ValueError(
                f"the result cannot keep the uncertainty exactly: {reason}. To discretise, use a "
                "shorter sample time or method='euler'. Or settle for the hull of the results at "
                "the vertices: UncertainStateSpace([function(v) for v in system.vertices])."
            ) from None
        return _restore(family, None, centre.dt, _labels(centre))

    def __neg__(self) -> UncertainStateSpace:
        return self.apply(operator.neg)

    def __add__(self, other: Any) -> UncertainStateSpace:
        return self.apply(operator.add, _realised(other))

    def __radd__(self, other: Any) -> UncertainStateSpace:
        return self.apply(lambda system, left: left + system, _realised(other))

    def __sub__(self, other: Any) -> UncertainStateSpace:
        return self.apply(operator.sub, _realised(other))

    def __rsub__(self, other: Any) -> UncertainStateSpace:
        return self.apply(lambda system, left: left - system, _realised(other))

    def __mul__(self, other: Any) -> UncertainStateSpace:
        return self.apply(operator.mul, _realised(other))

    def __rmul__(self, other: Any) -> UncertainStateSpace:
        return self.apply(lambda system, left: left * system, _realised(other))

    def __truediv__(self, other: Any) -> UncertainStateSpace:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> UncertainStateSpace:
        return self.apply(lambda system, left: left * system**-1, _realised(other))

    def __pow__(self, power: int) -> UncertainStateSpace:
        return self.apply(operator.pow, power)

    def __getitem__(self, key: Any) -> UncertainStateSpace:
        return self.apply(operator.getitem, key)

    def feedback(self, other: Any = 1, sign: float = -1) -> UncertainStateSpace:
        """Close a feedback loop, as `control.StateSpace.feedback` does."""
        return self.apply(ct.StateSpace.feedback, _realised(other), sign)

    def lft(self, other: Any, nu: int = -1, ny: int = -1) -> UncertainStateSpace:
        """Close the lower loop, as `control.StateSpace.lft` does."""
        return self.apply(ct.StateSpace.lft, _realised(other), nu, ny)

    def append(self, other: Any) -> UncertainStateSpace:
        """Set another system beside this one, as `control.StateSpace.append` does."""
        return self.apply(ct.StateSpace.append, _realised(other))

    def sample(
        self, Ts: float, method: str = "zoh", *args: Any, **kwargs: Any
    ) -> UncertainStateSpace:
        """Discretise every system of the set, as `control.StateSpace.sample` does.

        ``method="euler"`` is exact. The others are followed to nine digits between the vertices,
        by polynomials whose degree grows with `Ts` and makes later proofs slower.
        """
        return self.apply(ct.StateSpace.sample, Ts, method, *args, **kwargs)

    def minreal(self, tol: float = 0.0) -> UncertainStateSpace:
        """Refuse: each system of the set has a minimal realisation of its own."""
        raise ValueError(
            "minreal cannot keep the uncertainty, because it would choose other states for each "
            "system. Remove spare states where you build the vertices, or use .nominal.minreal()."
        )

    def to_ss(self, **labels: Any) -> UncertainStateSpace:
        """Return the same set of systems, perhaps with other labels."""
        return _restore(self._family, self._gain, self.dt, _labels(self) | labels)

    def to_tf(self, *args: Any, **kwargs: Any) -> ct.TransferFunction:
        """Refuse: a transfer function cannot hold the uncertainty."""
        raise ValueError("a TransferFunction cannot keep the uncertainty. Use .nominal.to_tf().")

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._family, self._gain, self.dt, _labels(self) | {"name": self.name})

    def _summary(self) -> str:
        domain = self._family.domain
        ranges = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in domain.ranges)
        return (
            f"UncertainStateSpace with {len(domain.corners)} vertices"
            + f" ({ranges})" * bool(ranges)
            + f", {self.nstates} states, inputs {self.input_labels}, outputs {self.output_labels}"
            + (f", dt={self.dt}" if self.dt else "")
        )

    def __repr__(self) -> str:
        return f"<{self._summary()}>"

    def __str__(self) -> str:
        shown = "\n\n".join(f"{M} =\n{getattr(self, M)}" for M in "ABCD")
        return f"{self._summary()}\n\nAt the centroid:\n\n{shown}"

    def _repr_html_(self) -> str:
        corners = [self._loop(point) for point in self._family.domain.vertices]
        rows = []
        for name, *blocks in zip("ABCD", *corners, strict=True):
            low, high = np.min(blocks, axis=0), np.max(blocks, axis=0)
            varying = np.argwhere(high - low > 1e-12 * abs(high))
            rows += [
                (f"{name}[{i}, {j}]", f"{low[i, j]:.4g}", f"{high[i, j]:.4g}") for i, j in varying
            ]
        head = "<tr><th>uncertain entry</th><th>least at a vertex</th><th>greatest</th></tr>"
        body = "".join("<tr><td>{}</td><td>{}</td><td>{}</td></tr>".format(*r) for r in rows[:20])
        more = f"<p>and {len(rows) - 20} more entries</p>" * (len(rows) > 20)
        return f"<p>{html.escape(self._summary())}</p><table>{head}{body}</table>{more}"

    def _repr_markdown_(self) -> str:
        return self._repr_html_()


def family_of(system: ct.StateSpace, name: str, dt: float | bool) -> Family:
    """Return any system as a family whose signals are all w and z."""
    if isinstance(system, UncertainStateSpace):
        return system._polynomial.map(lambda plant: plant._replace(dt=float(dt)))
    return Family((as_plant(system, name, dt),))


def loop_of(system: ct.StateSpace, name: str, dt: float | bool) -> tuple[Family, Array | None]:
    """Return a system as a family, and the gain that closes it if it is a design's closed loop."""
    if isinstance(system, UncertainStateSpace):
        return system._family, system._gain
    return family_of(system, name, dt), None


def closed_family(family: Family, gain: Array, signals: Signals) -> ct.StateSpace:
    """Return the closed loop of a family, uncertain if it was made from an uncertain system."""
    if not family.domain.simplices:
        loop = family.nominal.augmented_for(gain).closed(gain).loop
        return statespace(loop, signals.dt, signals.w, signals.z)
    return _restore(
        family, gain, signals.dt, {"inputs": list(signals.w), "outputs": list(signals.z)}
    )


def _restore(
    family: Family, gain: Array | None, dt: float | bool, labels: dict[str, Any]
) -> UncertainStateSpace:
    system = UncertainStateSpace.__new__(UncertainStateSpace)
    system._become(family, gain, dt, labels)
    return system


def _labels(system: Any) -> dict[str, Any]:
    return {
        "inputs": system.input_labels,
        "outputs": system.output_labels,
        "states": system.state_labels,
    }


def _realised(other: Any) -> Any:
    """Realise a transfer function once, so that every point gets the same states."""
    return (
        as_statespace(other, "the other system")
        if isinstance(other, ct.TransferFunction)
        else other
    )
