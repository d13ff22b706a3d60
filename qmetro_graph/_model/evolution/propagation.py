"""The solution of Ẏ = G(t)·Y from Y = 1, with its derivative along a change dG(t) of the generator."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import expm_frechet

from ..arrays import Array
from ..chebyshev import DEGREE
from ..diagonal_blocks import Blocks
from ..errors import InvalidChannelError
from ..limits import patience, require_memory
from ..linalg import EPS, largest
from ..sparse import gathered, on_one_pattern
from .reading import WHERE
from .timeline import GAUSS, GAUSS_WEIGHTS, Timeline

_TOLERANCES = (3e-14, 1e-12)  # of an explicit step. Errors add up, so a long evolution gets the lower one
_IMPLICIT_TOLERANCE = 1e-10  # Radau's estimate is of a lower order than its error
_STIFF = 2000.0  # rate × time, from which implicit steps are tried
_BRIEF = 1e-7  # rate × time, below which a piece's mean generator is exact to round-off
_DENSE = 64  # rows
_MOST_COMPARED = 24  # terms
# Work is counted in multiplications, of which a core does some 3e9 in a second.
_CALL, _MOST_WORK = 4e4, 2e11  # the interpreter's share of an evaluation; and for each 4 GB of memory limit
_CALLS_A_RADIAN = 40
_ORDERS = np.arange(DEGREE + 1)


class Generator:
    """G = Σ_m c_a·c_b·`terms[m]` for (a, b) = `pairs[m]`, and dG likewise; `line` has the coefficients c."""

    def __init__(self, line: Timeline, pairs: Array, terms: Sequence[Array], dterms: Sequence[Array]) -> None:
        self.line, self.pairs, self.side = line, pairs.T, len(terms[0])
        self.places, entries = on_one_pattern([*terms, *dterms])
        self.data = entries.reshape(2, len(terms), len(self.places))
        self.rows, self.columns = np.divmod(self.places, self.side)
        values = line.coefficients(GAUSS)
        weights = values[..., self.pairs[0]] * values[..., self.pairs[1]]
        self.halves = np.diff(line.edges) / 2
        self.integrals = self.halves[:, None] * (GAUSS_WEIGHTS @ weights)
        self.areas = self.halves[:, None] * (GAUSS_WEIGHTS @ np.abs(weights))
        # Rate × time on each piece, and the same of dG over all.
        self.sizes, slopes = (self.areas @ [self._norm(row) for row in own] for own in self.data)
        self.size, self.slope = float(self.sizes.sum()), float(slopes.sum())

    def _norm(self, values: Array) -> float:
        return float(np.bincount(self.rows, np.abs(values), 1).max())

    def matrix(self, values: Array) -> Array:
        if self.side > _DENSE:
            starts = np.searchsorted(self.rows, np.arange(self.side + 1))
            return sparse.csr_array((values, self.columns, starts), (self.side,) * 2)
        matrix = np.zeros(self.side**2, complex)
        matrix[self.places] = values
        return matrix.reshape(self.side, -1)

    def integrated(self) -> list[Array]:
        """∫G and ∫dG, sparse."""
        return [
            gathered((self.side,) * 2, self.places, own) for own in self.integrals.sum(axis=0) @ self.data
        ]

    def commutes(self) -> bool:
        """Whether G commutes with G and dG at all other times. Then Y is the exponential of ∫G."""
        if len(self.pairs[0]) > _MOST_COMPARED:
            return False
        vector = np.random.default_rng(0).uniform(-1, 1, self.side)
        terms, dterms = (
            [self.matrix(row / self._norm(row)) for row in own if row.any()] for own in self.data
        )
        return len(self.pairs[0]) == 1 or all(
            largest(a @ (b @ vector) - b @ (a @ vector)) <= 8 * EPS for a, b in product(terms, terms + dterms)
        )

    def of_piece(self, piece: int, data: Array) -> Callable[[float], Sequence[Array]]:
        """The matrices of `data` as a function of the place in [−1, 1], times dt by that place."""
        series, (first, second), data = self.line.series[piece], self.pairs, self.halves[piece] * data
        if self.side <= _DENSE:
            data = np.array([[self.matrix(row).ravel() for row in own] for own in data])
        flat, shape = data.view(float), (len(data), self.side, self.side)

        def at(place: float) -> Sequence[Array]:
            own = np.cos(_ORDERS * math.acos(min(1.0, max(-1.0, place)))) @ series
            values = ((own[first] * own[second]) @ flat).view(complex)
            return values.reshape(shape) if self.side <= _DENSE else list(map(self.matrix, values))

        return at


class _Propagation:
    """The state is Y and its derivative side by side. Columns of different blocks share one column."""

    def __init__(self, generator: Generator) -> None:
        self.generator, side = generator, generator.side
        self.blocks = Blocks(gathered((side, side), generator.places, np.ones(len(generator.places))))
        self.width, self.unit = self.blocks.rows[-1].shape[1], generator.slope or 1.0
        self.data = generator.data[:1]
        if generator.slope:
            self.data = generator.data / np.array([1.0, self.unit])[:, None, None]
        self.shape = (len(self.data), side, self.width)
        require_memory(
            40 * 16 * math.prod(self.shape),
            f"{WHERE}: integrating operators that depend on time",
            "Truncate the system or the bath",
        )
        filled = side**2 if side <= _DENSE else 3 * len(generator.places) + 20 * side
        self.work = _CALL + (2 * len(self.data) - 1) * filled * self.width
        self.calls = _MOST_WORK * patience() / self.work  # those that are left

    def _too_long(self) -> InvalidChannelError:
        return InvalidChannelError(
            f"{WHERE}: t times the largest rate or energy is {self.generator.size:.3g}, which takes too many "
            "steps with operators that depend on time. Check the units, move to a rotating frame, or use "
            "fewer levels. To wait longer, raise qmetro_graph.set_memory_limit(bytes)."
        )

    def _is_still(self, piece: int) -> bool:
        own = self.generator
        return own.side <= 4 * _DENSE and (own.sizes[piece] <= _BRIEF or not own.line.series[piece, 1:].any())

    def _decay(self, piece: int) -> float:
        """Rate × time of the part of G that is no rotation."""
        own = self.generator
        if own.sizes[piece] < _STIFF:
            return 0.0
        mean = own.matrix(own.integrals[piece] @ self.data[0])
        return float(abs(mean + mean.conj().T).sum(axis=1).max()) / 2

    def _exactly(self, piece: int, state: Array) -> Array:
        own = self.generator
        matrices = [sparse.csr_array(own.matrix(row)).toarray() for row in own.integrals[piece] @ self.data]
        value, slope = expm_frechet(matrices[0], matrices[-1])
        moved = value @ state
        moved[1:] += slope @ state[0]
        return moved

    def _by_steps(self, piece: int, state: Array, tolerance: float, is_stiff: bool) -> Array:
        from scipy.integrate import DOP853, Radau  # noqa: PLC0415  (slow to import)

        at, shape = self.generator.of_piece(piece, self.data), self.shape

        def rate(place: float, flat: Array) -> Array:
            matrices, now = at(place), np.ascontiguousarray(flat).view(complex).reshape(shape)
            first = matrices[0]
            change = first @ now if isinstance(first, np.ndarray) else np.array([first @ own for own in now])
            if len(now) > 1:
                change[1] += matrices[1] @ now[0]
            return change.ravel().view(float)

        def jacobian(place: float, _: Array) -> Array:
            matrices = [sparse.csr_array(own) for own in at(place)]
            whole = matrices[0] if len(matrices) == 1 else sparse.bmat([[matrices[0], None], matrices[::-1]])
            whole = sparse.kron(whole, sparse.identity(self.width))
            return (sparse.kron(whole.real, np.eye(2)) + sparse.kron(whole.imag, [[0, -1], [1, 0]])).tocsc()

        start = state.ravel().view(float)
        if is_stiff:
            solver = Radau(rate, -1, start, 1, rtol=_IMPLICIT_TOLERANCE, atol=tolerance, jac=jacobian)
        else:
            first_step = min(0.5, 0.2 / self.generator.sizes[piece]) if self.generator.sizes[piece] else 0.5
            solver = DOP853(rate, -1, start, 1, rtol=tolerance, atol=tolerance / 10, first_step=first_step)
        share = 4 if is_stiff else 1  # each evaluation comes with a linear solve
        while solver.status == "running" and share * solver.nfev < self.calls:
            solver.step()
        if solver.status != "finished":
            raise self._too_long()
        self.calls -= share * solver.nfev
        return np.ascontiguousarray(solver.y).view(complex).reshape(shape)

    def run(self) -> tuple[list[Array], float]:
        sizes, pieces = self.generator.sizes, range(len(self.generator.sizes))
        stepped = [piece for piece in pieces if not self._is_still(piece)]
        stiff = {piece for piece in stepped if self._decay(piece) > max(_STIFF, sizes[piece] / 100)}
        turned = sum(sizes[piece] for piece in stepped if piece not in stiff)
        if _CALLS_A_RADIAN * turned > 2 * self.calls:
            raise self._too_long()
        tolerance = float(np.clip(1e-11 / max(1.0, turned), *_TOLERANCES))
        state, is_stepped = np.zeros(self.shape, complex), set(stepped)
        for rows in self.blocks.rows:
            state[0, rows, np.arange(rows.shape[1])] = 1
        for piece in pieces:
            if piece in is_stepped:
                state = self._by_steps(piece, state, tolerance, piece in stiff)
            else:
                state = self._exactly(piece, state)
        found = [self.blocks.joined(own[rows, : rows.shape[1]] for rows in self.blocks.rows) for own in state]
        error = tolerance * (max(1.0, turned) * bool(stepped) + 100 * bool(stiff)) + EPS * sizes.sum()
        return [found[0], self.generator.slope * found[-1]], float(error)


def propagated(generator: Generator) -> tuple[list[Array], float]:
    """Y and its derivative at the end, sparse; and about their relative error."""
    return _Propagation(generator).run()
