"""A channel with its derivative, which may have an environment and several teeth."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from qmetro_graph import ArgumentError, Channel, InvalidChannelError, Strategy, WiringError

from .._inputs import Array, as_count, as_counts, as_real, as_square, require_memory
from .._maps import Map
from ..qmtensor.classes.tensors import DEFAULT_SDICT, ParamTensor, SpaceDict
from ..qtools import Krauses, dkrauses_from_choi

__all__ = ["ParamChannel"]


class ParamChannel:
    """A linear map on environment ⊗ system, and its θ-derivative. It must be a channel when it is used.

    Args:
        krauses: Its Kraus operators.
        choi: Or its Choi matrix, output ⊗ input.
        dkrauses: The derivatives of `krauses`; zero if left out.
        dchoi: The derivative of `choi`; zero if left out.
        env_dim: The size of the environment, or `(in, out)`.
        sdict: Where the spaces of `tensor()` are declared.
        input_dim: The system's input dimension, or a list with one for each tooth of a comb.
        output_dim: The same for the output. A Choi matrix needs one of the two unless they are equal.
    """

    name_prefix = "PARAM CHANNEL "
    counter = 0
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to __rmul__

    def __init__(
        self,
        *,
        krauses: list[Array] | None = None,
        choi: Array | None = None,
        dkrauses: list[Array] | None = None,
        dchoi: Array | None = None,
        env_dim: int | tuple[int, int] = 1,
        sdict: SpaceDict = DEFAULT_SDICT,
        input_dim: int | list[int] | None = None,
        output_dim: int | list[int] | None = None,
    ) -> None:
        if (krauses is None) == (choi is None) or (dkrauses if krauses is None else dchoi) is not None:
            raise InvalidChannelError("ParamChannel takes either krauses and dkrauses, or choi and dchoi.")
        if len(env := as_counts(env_dim, "env_dim")) not in (1, 2):
            raise ArgumentError(f"env_dim must be one number or a pair (in, out); got {env_dim!r:.60}.")
        self.env_inp_dim, self.env_out_dim = self._env = env[0], env[-1]
        ins, outs = ([] if d is None else as_counts(d, "A dimension") for d in (input_dim, output_dim))
        if krauses is not None:
            self._map = Map.of_krauses(krauses, dkrauses)
            size = self._map.value[0].size
            d_out, d_in = self._map.value.shape[1] // env[-1], self._map.value.shape[2] // env[0]
            if len(ins) < 2 and len(outs) < 2:  # the operators' shape settles it
                ins = outs = []
        else:
            self._map = Map.of_choi(choi, dchoi)
            size = len(self._map.value)
            both = max(size // math.prod(self._env), 1)
            d_in = math.prod(ins) if ins else both // math.prod(outs) if outs else math.isqrt(both)
            if not (ins or outs) and d_in**2 != both:
                raise InvalidChannelError("This Choi matrix has unequal input and output: give input_dim.")
            d_out = both // max(d_in, 1)
        self.input_dim, self.output_dim, self._dims = d_in, d_out, (env[0] * d_in, env[-1] * d_out)
        self.input_dims, self.output_dims = ins or [d_in], outs or [d_out]
        given = math.prod(self.input_dims), math.prod(self.output_dims), math.prod(self._dims)
        if given != (d_in, d_out, size) or len(self.input_dims) != len(self.output_dims):
            raise InvalidChannelError(
                f"env_dim = {env_dim}, input_dim = {input_dim} and output_dim = {output_dim} do not fit the "
                f"shape {self._map.value.shape[-2:]}. The map acts on environment ⊗ system, and each tooth "
                "has one input and one output."
            )
        self.kraus_like_inp, self.choi_like_inp = krauses is not None, krauses is None
        self.sdict, self.id = sdict, ParamChannel.counter
        ParamChannel.counter += 1
        self.env_inp, self.env_out = ("ENV INP", self.id), ("ENV OUT", self.id)
        self.input_spaces = [("INPUT", k, self.id) for k in range(len(self.input_dims))]
        self.output_spaces = [("OUTPUT", k, self.id) for k in range(len(self.output_dims))]
        spaces = self.total_input_spaces + self.total_output_spaces
        for space, dim in zip(spaces, self.total_input_dims + self.total_output_dims, strict=True):
            sdict[space] = dim

    is_comb = property(lambda self: len(self.input_dims) > 1, doc="Whether it has several teeth.")
    single_tooth = property(lambda self: not self.is_comb, doc="Whether it has one tooth.")
    trivial_env_inp = property(lambda self: self.env_inp_dim == 1, doc="Whether it takes no environment.")
    trivial_env_out = property(lambda self: self.env_out_dim == 1, doc="Whether it leaves no environment.")
    trivial_env = property(lambda self: self._env == (1, 1), doc="Whether it has no environment.")
    total_input_dim = property(lambda self: self._dims[0], doc="The input's size, with the environment.")
    total_output_dim = property(lambda self: self._dims[1], doc="The output's size, with the environment.")
    total_input_dims = property(lambda self: [self.env_inp_dim, *self.input_dims], doc="Environment first.")
    total_output_dims = property(lambda self: [self.env_out_dim, *self.output_dims], doc="Environment first.")
    total_input_spaces = property(lambda self: [self.env_inp, *self.input_spaces], doc="Environment first.")
    total_output_spaces = property(lambda self: [self.env_out, *self.output_spaces], doc="Environment first.")

    def to_channel(self) -> Channel:
        """The same map as a checked `qmetro_graph.Channel`. The teeth of a comb become one system."""
        return self._channel

    def choi(self) -> Array:
        """The Choi matrix, on `total_output_spaces` ⊗ `total_input_spaces`."""
        return self._choi.value.copy()

    def dchoi(self) -> Array:
        """The derivative of the Choi matrix."""
        return self._choi.derivative.copy()

    def krauses(self, force_computation: bool = False) -> list[Array]:
        """Kraus operators: the given ones, if there are any. `force_computation` has no effect."""
        return self.dkrauses()[0]

    def dkrauses(self, force_computation: bool = False) -> Krauses:
        """`krauses()` and their derivatives. `force_computation` has no effect."""
        return self._map.lists() if self.kraus_like_inp else dkrauses_from_choi(*self._map, self._dims)

    def tensor(
        self,
        input_spaces: list[Hashable] | None = None,
        output_spaces: list[Hashable] | None = None,
        env_inp: Hashable | None = None,
        env_out: Hashable | None = None,
        sdict: SpaceDict | None = None,
        **kwargs: Any,
    ) -> ParamTensor:
        """The map as a tensor on these spaces, one for each tooth, or on its own spaces if none are given."""
        sdict = self.sdict if sdict is None else sdict
        if input_spaces is None and output_spaces is None and env_inp is None and env_out is None:
            ins, outs = self.total_input_spaces, self.total_output_spaces
            for space in ins + outs:
                sdict[space] = self.sdict[space]
        else:
            first, last = ([] if space is None else [space] for space in (env_inp, env_out))
            ins, outs = first + list(input_spaces or []), last + list(output_spaces or [])
            wanted = self.total_input_dims[not first and self.trivial_env_inp :]
            wanted += self.total_output_dims[not last and self.trivial_env_out :]
            if [sdict.spaces.get(space) for space in ins + outs] != wanted:
                raise WiringError(
                    f"The spaces {ins + outs} must be declared in sdict with the dimensions {wanted}: one "
                    "input and output for each tooth, and env_inp and env_out if there is an environment."
                )
            teeth = [([i], [o]) for i, o in zip(ins[len(first) :], outs[len(last) :], strict=True)]
            teeth[0][0][:0], teeth[-1][1][:0] = first, last
            kwargs = {"comb_structure": teeth, **kwargs}
        return ParamTensor(outs + ins, self.choi(), sdict, dchoi=self.dchoi(), output_spaces=outs, **kwargs)

    def duplicate(self) -> ParamChannel:
        """The same map, on new spaces."""
        return self._like(self._map)

    def merge_spaces(self) -> ParamChannel:
        """The same map, with all its teeth as one."""
        return self._new(self._map, self._env, [self.input_dim], [self.output_dim])

    def scalar_mul(self, factor: float) -> ParamChannel:
        """A multiple; also `factor * channel`."""
        number = as_real(factor, "factor")
        return self._like(Map(*(number * part for part in self._choi)))

    def add(self, other: ParamChannel) -> ParamChannel:
        """The sum; also `a + b`."""
        _expect(other)
        if (self.total_input_dims, self.total_output_dims) != (
            other.total_input_dims,
            other.total_output_dims,
        ):
            raise InvalidChannelError("Channels can be added only if their environments and teeth are alike.")
        return self._like(Map(*map(np.add, self._choi, other._choi)))

    def kron(self, *others: ParamChannel) -> ParamChannel:
        """Side by side, with all the environments first."""
        return functools.reduce(ParamChannel._beside, others, self)

    def kron_pow(self, n: int) -> ParamChannel:
        """`n` copies side by side."""
        return self.kron(*[self] * (self._map.copies(n, "kron_pow") - 1))

    def link_env(self, *others: ParamChannel) -> ParamChannel:
        """A comb: this map, then each of the others on the environment left by the last; also `a * b`."""
        return functools.reduce(ParamChannel._before, others, self)

    def markov_series(self, n: int) -> ParamChannel:
        """`n` copies joined by `link_env`."""
        n = as_count(n, "n")
        entries = (self.input_dim * self.output_dim) ** min(n, 1000)  # of one Kraus operator
        require_memory(6 * entries, f"markov_series({n})", "Pass the count as number_of_channels")
        return self.link_env(*[self] * (n - 1))

    def compose(self, *others: ParamChannel, simplify_krauses: bool = True) -> ParamChannel:
        """One after another, the last one first; also `a @ b`. Unsimplified, every Kraus product is kept."""
        composed = functools.reduce(lambda a, b: a._after(b, simplify_krauses), others, self)
        return composed._like(composed._choi) if simplify_krauses else composed

    def act(self, state: Any) -> tuple[Array, Array]:
        """The output and its derivative, for a matrix or a pair (ρ, ρ̇); also `channel(state)`."""
        _expect(self, "Applying a channel")
        d_in, d_out = self._dims
        paired = isinstance(state, tuple | list) and np.ndim(state[0]) == 2
        rho, *drho = (as_square(part, "The state", d_in) for part in (state if paired else [state]))
        form = self._map

        def apply(left: Array, matrix: Array, right: Array) -> Array:
            if form.is_kraus:
                return np.tensordot(left @ matrix, right.conj(), ([0, 2], [0, 2]))
            return np.einsum("aibj,ij->ab", left.reshape(d_out, d_in, d_out, d_in), matrix)

        terms = [apply(form.derivative, rho, form.value), *(apply(form.value, d, form.value) for d in drho)]
        terms += [apply(form.value, rho, form.derivative)] if form.is_kraus else []
        return apply(form.value, rho, form.value), np.sum(terms, axis=0)

    def trace_env_inp(self, env_inp_state: Array | None = None) -> ParamChannel:
        """The map with its environment prepared in `env_inp_state`, maximally mixed by default."""
        size, reader, name = self.env_inp_dim, Strategy(), "env_inp_state"
        reader.state(size, np.eye(size) / size if env_inp_state is None else env_inp_state, name=name)
        kets = Channel.from_choi(reader.to_networkx().nodes[name]["value"], dims=(1, size)).kraus
        return ParamChannel(krauses=list(kets), env_dim=(1, size), sdict=self.sdict).link_env(self)

    def trace_env_out(self) -> ParamChannel:
        """The map with its outgoing environment traced out."""
        size = self.env_out_dim
        return self.link_env(ParamChannel(krauses=list(np.eye(size)[:, None]), env_dim=(size, 1)))

    def trace_env(self, env_inp_state: Array | None = None) -> ParamChannel:
        """`trace_env_inp` and `trace_env_out` together."""
        return self.trace_env_inp(env_inp_state).trace_env_out()

    def __call__(self, state: Any) -> tuple[Array, Array]:
        return self.act(state)

    def __matmul__(self, other: Any) -> Any:
        return self.compose(other) if isinstance(other, ParamChannel) else self.act(other)

    def __mul__(self, other: ParamChannel | float) -> ParamChannel:
        return self.link_env(other) if isinstance(other, ParamChannel) else self.scalar_mul(other)

    def __rmul__(self, other: float) -> ParamChannel:
        return self.scalar_mul(other)

    def __add__(self, other: ParamChannel) -> ParamChannel:
        return self.add(other)

    def __sub__(self, other: ParamChannel) -> ParamChannel:
        return self.add(_expect(other).scalar_mul(-1))

    @functools.cached_property
    def _choi(self) -> Map:
        return self._map.as_choi()

    @functools.cached_property
    def _channel(self) -> Channel:
        if self.kraus_like_inp:
            return Channel.from_kraus(*self._map, env_dim=self._env)
        return Channel.from_choi(*self._map, dims=self._dims, env_dim=self._env)

    @property
    def _teeth(self) -> list[tuple[int, int]]:
        return list(zip(self.input_dims, self.output_dims, strict=True))

    def _new(self, form: Map, env: tuple[int, int], ins: list[int], outs: list[int]) -> ParamChannel:
        keys = ("krauses", "dkrauses") if form.is_kraus else ("choi", "dchoi")
        arrays: dict[str, Any] = dict(zip(keys, form, strict=True))
        return ParamChannel(**arrays, env_dim=env, sdict=self.sdict, input_dim=ins, output_dim=outs)

    def _like(self, form: Map) -> ParamChannel:
        return self._new(form, self._env, self.input_dims, self.output_dims)

    def _join(
        self,
        other: ParamChannel,
        spec: str,
        env: tuple[int, int],
        teeth: list[tuple[int, int]],
        shorten: bool,
    ) -> ParamChannel:
        """`spec` joins Kraus operators (environment out, out, environment in, in) of the two maps."""
        shapes = ((m.env_out_dim, m.output_dim, m.env_inp_dim, m.input_dim) for m in (self, other))
        form = self._map.join(other._map, spec, *shapes)
        ins, outs = [d for d, _ in teeth], [d for _, d in teeth]
        return self._new(form.shortened() if shorten and form.is_kraus else form, env, ins, outs)

    def _beside(self, other: ParamChannel) -> ParamChannel:
        a, b = _expect(self, "kron"), _expect(other, "kron")
        env = a.env_inp_dim * b.env_inp_dim, a.env_out_dim * b.env_out_dim
        teeth = [(a.input_dim * b.input_dim, a.output_dim * b.output_dim)]
        return a._join(b, "abcd,efgh->aebfcgdh", env, teeth, False)

    def _before(self, other: ParamChannel) -> ParamChannel:
        if self.env_out_dim != _expect(other).env_inp_dim:
            raise InvalidChannelError(
                f"link_env: the first map leaves an environment of size {self.env_out_dim}, but the second "
                f"takes one of size {other.env_inp_dim}. Give both the same env_dim."
            )
        teeth = [tooth for tooth in self._teeth + other._teeth if tooth != (1, 1)] or [(1, 1)]
        return self._join(other, "mbcd,efmh->ebfcdh", (self.env_inp_dim, other.env_out_dim), teeth, True)

    def _after(self, other: ParamChannel, shorten: bool) -> ParamChannel:
        late, early = _expect(self, "compose"), _expect(other, "compose")
        if early.total_output_dims != late.total_input_dims:
            raise InvalidChannelError(
                f"compose: the earlier map gives (environment, system) = {early.total_output_dims}, but the "
                f"later one takes {late.total_input_dims}. Extend one of them with kron."
            )
        env, teeth = (early.env_inp_dim, late.env_out_dim), [(early.input_dim, late.output_dim)]
        return late._join(early, "abmn,mncd->abcd", env, teeth, shorten)


def _expect(channel: Any, single_tooth_for: str = "") -> ParamChannel:
    """`channel`, if it is a `ParamChannel`, and has one tooth where an operation is named that needs that."""
    if not isinstance(channel, ParamChannel):
        raise InvalidChannelError(
            f"Expected a ParamChannel, but got {type(channel).__name__}. Build one with "
            "ParamChannel(krauses=..., dkrauses=...)."
        )
    if single_tooth_for and channel.is_comb:
        raise InvalidChannelError(f"{single_tooth_for} needs a single tooth: call merge_spaces() first.")
    return channel
