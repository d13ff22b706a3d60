"""What a `Channel` is made of: a completely positive map in one form, with its other form and its sizes."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from .arrays import Array
from .channel_forms import Form, choi_form, joined, kraus_form, summed
from .channel_reading import Given, check_env
from .defects import Hint, Repair
from .family import Family, Fixed, Multiple, Nearest, Pair, Product, Sum, Unknown, simplified
from .foreign.common import UNKNOWN, Factors
from .function import Function
from .limits import require_memory
from .linalg import frozen
from .mend import defect_of, exact_form
from .precision import PERFECT, ROUND_OFF, Precision, after_tidying, together
from .sparse import Sparse, held, to_scipy
from .subsystems import finest


def kept(form: Form) -> Form:
    return Form(*map(frozen, held(*form) if form.is_kraus else form))


def _dense(part: Array) -> Array:
    if not isinstance(part, Sparse):
        return part
    what = "The dense array of {} sparse Kraus operators of size {}×{}".format(*part.shape)
    require_memory(32 * part.size, what, "Use a smaller channel for this")
    array = np.asarray(part)
    array.flags.writeable = False
    return array


class CPMap:
    """An immutable map. It keeps the trace to double precision if `_exact`, and is unchecked otherwise."""

    _held: Form  # Kraus operators that are large and mostly zero are sparse in it
    _dims: Pair
    _env_dim: Pair
    _exact: bool
    _factors: Factors
    _precision: Precision

    @classmethod
    def _of(
        cls,
        form: Form,
        dims: Pair,
        env_dim: Pair,
        exact: bool = False,
        factors: Factors = UNKNOWN,
        family: Family | None = None,
        precision: Precision = PERFECT,
    ) -> Self:
        made = object.__new__(cls)
        vars(made).update(_held=kept(form), _dims=dims, _env_dim=env_dim, _exact=exact, _factors=factors)
        vars(made)["_precision"] = precision if form.is_kraus else precision.or_worse(ROUND_OFF)
        if family is not None:
            vars(made)["_family"] = family
        return made

    @classmethod
    def _cp_map(cls, given: Given, env_dim: Any, where: str, exact: bool = False) -> Self:
        env = check_env(env_dim, given, where)
        return cls._of(given.form, given.dims, env, exact, given.factors, given.family, given.precision())

    def _relabelled(self, env_dim: Pair) -> Self:
        """The same map, with another first factor of its input and output counted as the environment."""
        return self._of(self._held, self._dims, env_dim, self._exact, UNKNOWN, self._family, self._precision)

    def _holding(self, form: Form, family: Family | None) -> Self:
        return self._of(form, self._dims, self._env_dim, self._exact, self._factors, family, self._precision)

    def _mended(self, where: str, repair: Repair, hint: Hint | None = None) -> Self:
        """The exact channel: this one if it is, else a tidied or mended one; or an error."""
        cache = vars(self)
        if not self._exact and "_tidied" not in cache:
            form = exact_form(self._held, self._dims, where, repair, hint)
            if all(map(np.array_equal, form, self._held)):
                cache["_exact"] = True
                return self
            precision = after_tidying(self._precision, self._held, form, self._dims[0])
            family = self._mended_family(repair)
            made = self._of(form, self._dims, self._env_dim, True, self._factors, family, precision)
            if repair.limit is not None:  # leave to mend here is no leave to mend it elsewhere
                return made
            cache["_tidied"] = made
        return cache.get("_tidied", self)

    def _mended_family(self, repair: Repair) -> Family | None:
        """The algebra gives only multiples of channels, so one factor mends Kraus operators at all δ."""
        value, operands = self._held.value, (self._family,)
        if isinstance(self._family, Fixed | Unknown):
            return None if self._is_constant else self._family
        if not self._held.is_kraus and (repair.limit or defect_of(self._held, self._dims)):
            return Nearest(self._dims, operands=operands)
        trace = np.vdot(value, value) if self._held.is_kraus else np.trace(value)
        return Multiple(self._dims, self._dims[0] / float(trace.real), operands=operands)

    @cached_property
    def _family(self) -> Family:
        """The map at other θ. Of one that was given by arrays alone, only a zero derivative tells."""
        return Unknown(self._dims) if self._has_derivative else Fixed(self._dims, self._held.value)

    @property
    def _is_constant(self) -> bool:
        """Whether it is the same map at every δ."""
        return isinstance(self._family, Fixed)

    def _known(self, where: str) -> Family:
        if isinstance(self._family, Unknown):
            raise self._family.error(where)
        return self._family

    def _require_family(self, where: str) -> None:
        """Raise unless the map is known at other θ. Each user's function is called once, to check it."""
        for node in self._known(where).nodes:
            if isinstance(node, Function):
                node.require_unchanged(where)

    def _held_at(self, delta: float) -> Array:
        """At δ, the Kraus operators (count, out, in), which may be sparse, or the Choi matrix."""
        value = self._known("ch.at").value_at(float(delta))
        return held(value)[0] if value.ndim == 3 else value

    def _value_at(self, delta: float) -> Array:
        """The same as a dense array, which may be read-only."""
        return _dense(self._known("ch.at").value_at(float(delta)))

    def _shifted(self, delta: float) -> Self:
        (form, errors), family = self._family.form_at(delta), self._family.shifted(delta)
        precision = self._precision.or_worse(errors)
        return self._of(form, self._dims, self._env_dim, self._exact, self._factors, family, precision)

    def _stored(self) -> dict[str, Any]:
        """The arrays from which `_from_stored` rebuilds this channel bit for bit."""
        names = ("kraus", "dkraus") if self._held.is_kraus else ("choi", "dchoi")
        sizes = {"dims": np.array(self._dims), "env_dim": np.array(self._env_dim)}
        return dict(zip(names, self._held, strict=True)) | sizes

    def __reduce__(self) -> tuple[Any, ...]:
        family = None if self._is_constant else self._family
        return type(self)._of, (
            self._held,
            self._dims,
            self._env_dim,
            self._exact,
            self._factors,
            family,
            self._precision,
        )

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Channel is immutable: build a new one instead of setting {name!r}.")

    @property
    def _system_dims(self) -> Pair:
        return self._dims[0] // self._env_dim[0], self._dims[1] // self._env_dim[1]

    @cached_property
    def _form(self) -> Form:
        """`_held`, in dense arrays."""
        return self._dense_kraus if self._held.is_kraus else self._held

    @cached_property
    def _dense_kraus(self) -> Form:
        return Form(*map(_dense, self._as_kraus[0]))

    @cached_property
    def _as_choi(self) -> Form:
        return Form(*map(frozen, choi_form(self._held))) if self._held.is_kraus else self._held

    @cached_property
    def _as_kraus(self) -> tuple[Form, bool]:
        if self._held.is_kraus:
            return self._held, True
        form, smooth = kraus_form(self._held, self._dims)
        return kept(form), smooth

    @cached_property
    def _sparse_kraus(self) -> tuple[csr_array, csr_array]:
        """The Kraus operators and their derivatives, one flattened in each row, with no stored zeros."""
        kraus, dkraus = map(to_scipy, self._as_kraus[0])
        return kraus, dkraus

    @cached_property
    def _has_derivative(self) -> bool:
        return bool(self._held.derivative.any())

    @property
    def _is_smooth(self) -> bool:
        """Whether differentiable Kraus operators exist. They do not at the edge of θ's range."""
        return self._as_kraus[1]

    def _subsystems(self, side: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Those of the environment and those of the system, of the input (0) or the output (1)."""
        dims = finest((self._env_dim[side], self._system_dims[side]), self._factors[side])
        cut = next(k for k in range(len(dims) + 1) if math.prod(dims[:k]) == self._env_dim[side])
        return dims[:cut], dims[cut:]

    def _beside(self, other: "CPMap", linked: bool) -> Factors:
        """The subsystems of two maps side by side, environments first; if `linked`, of one environment."""
        sides = []
        for side in (0, 1):
            (first_env, first), (second_env, second) = self._subsystems(side), other._subsystems(side)
            environment = (first_env, second_env)[side] if linked else first_env + second_env
            sides.append(environment + first + second)
        return sides[0], sides[1]

    def _sizes(self, indices: str) -> dict[str, int]:
        """The sizes of a Kraus operator's indices: environment out, system out, environment in, system in."""
        (env_in, env_out), (d_in, d_out) = self._env_dim, self._system_dims
        return dict(zip(indices, (env_out, d_out, env_in, d_in), strict=True))

    def _join(
        self, other: Self, spec: str, sizes: dict[str, int], dims: Pair, env: Pair, factors: Factors
    ) -> Self:
        form = joined(*self._of_one_kind(other), spec, sizes, dims)
        family = simplified(Product(dims, spec, sizes, operands=(self._family, other._family)))
        precision = together([self._precision, other._precision])
        return self._of(form, dims, env, self._exact and other._exact, factors, family, precision)

    def _sum(self, other: Self, factors: Factors) -> Self:
        family = simplified(Sum(self._dims, operands=(self._family, other._family)))
        form, precision = summed(*self._of_one_kind(other)), together([self._precision, other._precision])
        return self._of(form, self._dims, self._env_dim, False, factors, family, precision)

    def _times(self, weight: float) -> Self:
        multiple = Multiple(self._dims, weight, operands=(self._family,))
        form, precision = multiple.form(0.0, [self._held]), self._precision.times(weight)
        return self._of(
            form, self._dims, self._env_dim, False, self._factors, simplified(multiple), precision
        )

    def _of_one_kind(self, other: "CPMap") -> tuple[Form, Form]:
        """Kraus operators keep weak noise to full relative precision, so they are used if they exist."""
        if self._is_smooth and other._is_smooth:
            return self._as_kraus[0], other._as_kraus[0]
        return self._as_choi, other._as_choi
