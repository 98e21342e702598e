"""The leading eigenvalue of the update at a fixed point, from the exact tangent of its step.

A perturbation starts as a mixture of the fixed point with the beliefs of a real run, so that its
tables are normalized and agree with one another.
"""

import cmath
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._jobs.stationary.orbit import Orbit
from cvmgraph._jobs.stationary.reference import is_frozen, random_start
from cvmgraph._jobs.stationary.stability import Stability
from cvmgraph._support.arrays import Booleans, Floats
from cvmgraph._support.errors import InvalidValueError

Map = Callable[[Floats], Floats]
Eigenpair = tuple[complex, NDArray[np.complex128]]

BASIS = 20  # vectors that Arnoldi's method keeps
_MOST_RESTARTS = 300
_NOISE = 1e-8  # what is left of a unit vector that the derivative annihilates
_WARMING_STEPS, _MOST_LINEARIZATIONS = 6, 30
_UNRESOLVED = (
    "the leading eigenvalue was not resolved, since many others lie as far out, as on a network "
    "of long directed chains; follow the growth of a small perturbation with evolve instead"
)
# The sizes of the traces of inert states and of the seeds. The coarse ones stand above the traces
# that the absent neighbour of a cavity leaves, and above the instant in which loops are stepped.
_FINE_TRACES, _COARSE_TRACES = (1e-20, 1e-60), (1e-10, 1e-20)
# A shake is this many times the residual of the search, or the rounding.
_SHAKE, _ROUNDING = 300, 1e-15


def leading_mode(
    orbit: Orbit, beliefs: Floats, marginals: Floats, *, accuracy: float, check: bool = False
) -> Stability:
    """The faster of two kinds of perturbation: among the states that occur, and into the others.

    A `check` changes all that should not matter: the first perturbation, its size, and the last
    digits of the Jacobian.
    """
    generator = np.random.default_rng(2 if check else 1)
    occurring = np.asarray(marginals.any(axis=0))
    frozen = is_frozen(orbit, occurring)
    orbit.start(random_start(orbit.model, generator, np.ones_like(occurring)))
    orbit.step(_WARMING_STEPS)
    disturbed = orbit.read()
    search = _Search(accuracy, check)
    found = [(0j, np.zeros_like(marginals))]
    if not frozen:
        found.append(_inside(orbit, beliefs, disturbed, search))
    if not marginals.all():
        inert = _inert_beliefs(orbit, occurring, generator) if frozen else beliefs
        found.append(_across(orbit, beliefs, inert, disturbed, marginals, search))
    eigenvalue, mode = max(found, key=lambda each: abs(each[0]))
    if length := orbit.step_length:
        eigenvalue, mode = max(found, key=lambda each: each[0].real)
        eigenvalue = (eigenvalue - 1) / length if eigenvalue else complex(-np.inf)
    if mode.any():
        # The sign is that of the last state, where it changes most.
        mode = mode * np.copysign(1, mode[np.abs(mode[:, -1]).argmax(), -1]) / np.abs(mode).max()
    states = orbit.model.states
    return Stability(
        eigenvalue=eigenvalue, mode=mode, marginals=marginals, states=states, step_length=length
    )


@attrs.frozen
class _Search:
    accuracy: float
    check: bool

    def eigenpair(self, product: Map, first: Floats, which: str) -> Eigenpair:
        """For a check, of a map that is shaken by more than the error of the search.

        An eigenvalue that is defective, as on directed chains, then moves by a root of the shake.
        """
        value, vector = _eigenpair(product, first, which, self.accuracy)
        if not (self.check and value):
            return value, vector
        image = product(vector.real) + 1j * product(vector.imag)
        residual = float(np.linalg.norm(image - value * vector) / np.linalg.norm(vector))
        generator, size = np.random.default_rng(0), len(first)
        shake = _SHAKE * max(residual, _ROUNDING) * generator.normal(size=size) * (first != 0)
        order = generator.permutation(size)
        direction = np.sign(vector.real) / size

        def shaken(change: Floats) -> Floats:
            mixed = change[order] + direction @ change
            return np.asarray(product(change) + shake * mixed)

        return _eigenpair(shaken, first, which, self.accuracy)


def _jacobian(orbit: Orbit, point: Floats, scales: Floats) -> Map:
    """That of a step, on vectors in units of `scales`. Entries of scale 0 are held."""
    orbit.linearize(point)
    inverse = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)
    return lambda vector: orbit.push(vector * scales) * inverse


def _inside(
    orbit: Orbit, beliefs: Floats, disturbed: Floats, search: _Search
) -> tuple[complex, Floats]:
    """Perturb the probabilities that are not zero. There the update is smooth."""
    occurring = np.sign(beliefs)
    once, first = _jacobian(orbit, beliefs, occurring), (disturbed - beliefs) * occurring
    if orbit.step_length:
        eigenvalue, vector = search.eigenpair(once, first, "LR")
    else:
        eigenvalue, vector = _outermost(once, first, search)
    if not eigenvalue:
        return 0j, np.zeros_like(orbit.marginals)
    once(vector.real)
    return complex(eigenvalue.real, abs(eigenvalue.imag)), orbit.pushed_marginals()


def _outermost(once: Map, first: Floats, search: _Search) -> Eigenpair:
    # Two steps at once merge the pairs λ and -λ of a bipartite graph, which Arnoldi cannot rank.
    square, vector = search.eigenpair(lambda vector: once(once(vector)), first, "LM")
    if not square:
        return square, vector
    eigenvalue = cmath.sqrt(square)
    image = (once(vector.real) + 1j * once(vector.imag)) / eigenvalue
    if np.linalg.norm(vector + image) < search.accuracy**0.5 * np.linalg.norm(vector):
        eigenvalue, image = -eigenvalue, -image
    return eigenvalue, vector + image


def _inert_beliefs(orbit: Orbit, occurring: Booleans, generator: np.random.Generator) -> Floats:
    """Beliefs over all states that can join a frozen state and change nothing, such as immunity."""
    inert = occurring.copy()
    for state in np.flatnonzero(~occurring):
        inert[state] = True
        inert[state] = is_frozen(orbit, inert)
    orbit.start(random_start(orbit.model, generator, inert))
    orbit.step(_WARMING_STEPS)
    return orbit.read()


def _across(
    orbit: Orbit,
    beliefs: Floats,
    inert: Floats,
    disturbed: Floats,
    marginals: Floats,
    search: _Search,
) -> tuple[complex, Floats]:
    """Perturb the probabilities that are zero, which can only grow.

    Conditionals are 0/0 at the fixed point, so the update has no Jacobian there. It has a limit
    on tiny positive perturbations, homogeneous of degree 1, whose Perron root is the growth.
    Inert states get a trace that is far larger still, which keeps their eigenvalue 1 out of it.
    """
    coarse = orbit.machine.wipes_traces or bool(orbit.step_length and orbit.machine.plan.misses)
    trace, size = _COARSE_TRACES if search.check or coarse else _FINE_TRACES
    base = beliefs + trace * (inert - beliefs)
    empty = base == 0

    def jacobian(seeds: Floats) -> Map:
        return _jacobian(orbit, base + size * seeds, seeds)

    def update(seeds: Floats) -> Floats:
        """A homogeneous map takes a point to where its Jacobian there takes it."""
        orbit.linearize(base + size * seeds)
        return np.where(empty, np.maximum(orbit.push(seeds), 0.0), 0.0)

    spread = np.where(empty, disturbed, 0.0)
    for _ in range(_WARMING_STEPS):
        spread = update(spread)
        if not spread.any():
            return 0j, np.zeros_like(marginals)
        spread /= spread.max()
    root, seeds = _perron(update, jacobian, spread, search)
    update(seeds)
    change = orbit.pushed_marginals()
    change[marginals > 0] = 0
    return complex(root), change - marginals * change.sum(axis=1, keepdims=True)


def _perron(
    update: Map, jacobian: Callable[[Floats], Map], spread: Floats, search: _Search
) -> tuple[float, Floats]:
    """Newton's method: the leading vector of the Jacobian at a point is the next point."""
    point, root, accuracy = spread, np.inf, search.accuracy
    for _ in range(_MOST_LINEARIZATIONS):
        earlier = root
        value, vector = _eigenpair(jacobian(point), np.sign(point), "LR", accuracy)
        root, seeds = value.real, np.abs(vector) * point
        seeds /= seeds.max()
        if min(np.abs(update(seeds) - root * seeds).max(), abs(root - earlier)) < 10 * accuracy:
            if search.check:
                root = search.eigenpair(jacobian(point), np.sign(point), "LR")[0].real
            return root, seeds
        point = update(seeds + accuracy * spread)
    raise InvalidValueError(_UNRESOLVED)


def _eigenpair(product: Map, first: Floats, which: str, accuracy: float) -> Eigenpair:
    """The eigenvalue of largest modulus ("LM") or real part ("LR"), and its vector."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    size = len(first)
    if not size or np.abs(product(first)).max() <= _NOISE * np.abs(first).max():
        return 0j, first.astype(complex)
    if size <= 2 * BASIS:
        matrix = np.array([product(unit) for unit in np.eye(size)]).T
        # LAPACK would scale by such traces, and lose the eigenvectors.
        matrix[np.abs(matrix) < _ROUNDING * np.abs(matrix).max()] = 0
        values, vectors = np.linalg.eig(matrix)
    else:
        operator = LinearOperator((size, size), product, dtype=float)
        try:
            values, vectors = eigs(
                operator, 1, which=which, v0=first, ncv=BASIS, tol=accuracy, maxiter=_MOST_RESTARTS
            )
        except ArpackError:
            raise InvalidValueError(_UNRESOLVED) from None
    best = int(np.argmax(np.abs(values) if which == "LM" else values.real))
    value, vector = complex(values[best]), vectors[:, best].astype(complex)
    if abs(value.imag) < 1e-6 * abs(value):
        value = complex(value.real)
    return value, vector / vector[np.abs(vector).argmax()]
