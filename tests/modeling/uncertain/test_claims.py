"""Claims and verdicts on random expressions in uncertain systems, against their own polynomials.

Each expression is built twice: by the toolbox, and as a ratio of polynomials in exact rationals
that cancels nothing. SOFTOOLBOX_CASES sets how many there are.
"""

import itertools
import operator
import os
from typing import NamedTuple

import control as ct
import numpy as np
import pytest
import scipy.signal
from flint import acb, acb_poly, ctx, fmpq, fmpq_poly

import softoolbox as sof

CASES = int(os.environ.get("SOFTOOLBOX_CASES", "12"))
RANGES = {"p": (0.6, 1.5), "q": (0.25, 1.75)}


def exact(coefficients):
    return fmpq_poly([fmpq(*float(c).as_integer_ratio()) for c in coefficients[::-1]])


class Expression(NamedTuple):
    system: ct.LTI
    ratio: object  # the numerator and the denominator, as a function of the parameters


def leaf(rng, is_uncertain):
    """Return a lag, a lead, a resonance or a delay, at any time scale."""
    w, gain = 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-1, 0.7)
    zeta, name = 10 ** rng.uniform(-2, 0), rng.choice(list(RANGES))
    forms = [
        lambda x: ([gain * w * x], [1, w]),
        lambda x: ([gain * w * (2 - x)], [1, w * x]),
        lambda x: ([gain * x, gain * w / 5], [1, w]),
        lambda x: ([gain * w * w], [1, 2 * zeta * w, w * w * x]),
        lambda x: ([gain * w], [1, w * (x - 0.7)]),
        lambda x: ct.pade(0.1 / w, 3),
    ]
    form = forms[rng.integers(len(forms) - is_uncertain)]
    if not is_uncertain:
        return Expression(ct.tf(*form(1.0)), lambda at: tuple(map(exact, form(1.0))))
    system = sof.UncertainStateSpace.from_parameters(
        lambda **at: ct.tf(*form(at[name])), **{name: RANGES[name]}
    )
    return Expression(system, lambda at: tuple(map(exact, form(at[name]))))


RULES = [
    (operator.mul, lambda n, d, m, e: (n * m, d * e)),
    (operator.add, lambda n, d, m, e: (n * e + m * d, d * e)),
    (operator.sub, lambda n, d, m, e: (n * e - m * d, d * e)),
    (lambda a, b: a.feedback(b), lambda n, d, m, e: (n * e, d * e + n * m)),
    (lambda a, b: (a * b).feedback(1), lambda n, d, m, e: (n * m, d * e + n * m)),
]


def joined(rng, left):
    right, (operation, rule) = leaf(rng, rng.random() < 0.5), RULES[rng.integers(len(RULES))]
    system = operation(left.system, right.system)
    return Expression(system, lambda at: rule(*left.ratio(at), *right.ratio(at)))


def sampled(rng, continuous):
    """Put (z - 1) / dt, or Tustin's 2 (z - 1) / (dt (z + 1)), in place of s."""
    dt = float(10 ** rng.uniform(-3, -1) / abs(continuous.system.poles()).max())
    method, below = [("euler", exact([dt])), ("tustin", exact([dt / 2] * 2))][rng.integers(2)]

    def ratio(at):
        n, d = continuous.ratio(at)
        terms = [exact([1, -1]) ** k * below ** (d.degree() - k) for k in range(d.degree() + 1)]
        return tuple(sum(map(operator.mul, f.coeffs(), terms), fmpq_poly()) for f in (n, d))

    return Expression(continuous.system.sample(dt, method), ratio)


def truth(expression, at):
    """Return by how much the worst pole is outside the stable region, and the peak gain."""
    (n, d), is_discrete = expression.ratio(at), bool(expression.system.dt)
    with ctx.workprec(300):
        roots = [root for root, _ in d.numer().complex_roots()]
        s = np.array([complex(root.log() if is_discrete else root) for root in roots])
        if s.real.max() >= 0:
            return s.real.max(), np.inf
        n, d = acb_poly(n), acb_poly(d)

        def gains(omega):
            points = (acb(0, w).exp() if is_discrete else acb(0, w) for w in omega)
            return np.array([float(abs(n(point) / d(point))) for point in points])

        near = abs(s.imag)[:, None] + s.real[:, None] * np.linspace(-3, 3, 13)
        omega = np.r_[0, near.ravel(), np.geomspace(abs(s).min() / 1e3, abs(s).max() * 1e5, 150)]
        omega = np.unique(omega.clip(0, np.pi if is_discrete else None))

        def zoomed(omega, top):
            for _ in range(2):
                around = np.linspace(*omega.take([top - 1, top + 1], mode="clip"), 21)
                omega = np.sort(np.r_[omega[top], around])
                top = (values := gains(omega)).argmax()
            return values[top]

        # The highest point of the sweep need not lie on the highest peak.
        swept = gains(omega)
        tops, _ = scipy.signal.find_peaks(np.r_[-1, swept, -1], height=0.98 * swept.max())
        return s.real.max(), max(zoomed(omega, top - 1) for top in tops)


@pytest.mark.filterwarnings("ignore:the proved bound .* is loose")  # a loose bound is still true
@pytest.mark.parametrize("seed", range(CASES))
def test_claims_and_verdicts_hold_for_the_expression_as_written(seed):
    rng = np.random.default_rng(seed)
    try:
        expression = leaf(rng, True)
        for _ in range(rng.integers(1, 3)):
            expression = joined(rng, expression)
        if rng.random() < 0.3:
            expression = sampled(rng, expression)
    except ValueError as refusal:
        if "cannot keep the uncertainty" not in str(refusal):
            raise
        return
    worst = sof.wcgain(expression.system)
    names = list(worst.parameters)
    grid = itertools.product(*(np.linspace(*RANGES[name], 7 - 2 * len(names)) for name in names))
    inside = [dict(zip(names, values, strict=True)) for values in grid]
    inside += [{name: rng.uniform(*RANGES[name]) for name in names} for _ in range(3)]
    growths, peaks = zip(
        *(truth(expression, at) for at in [worst.parameters, *inside]), strict=True
    )
    assert max(peaks) <= worst.upper
    assert worst.lower <= peaks[0] * (1 + 1e-3) + 1e-12
    try:
        verdict = sof.robstab(expression.system)
    except sof.NotProved:
        return
    if verdict.stable:
        assert max(growths) < 0
    else:
        assert truth(expression, verdict.parameters)[0] >= 0
