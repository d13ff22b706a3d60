"""What a `Channel` is made of: a completely positive map in one form, with its other form and its sizes."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from .arrays import Array
from .channel_forms import Form, choi_form, kraus_form, product
from .channel_reading import Given, check_env
from .defects import Hint, Repair
from .foreign.common import UNKNOWN, Factors
from .linalg import frozen, independent_kraus
from .mend import exact_form
from .subsystems import finest

Pair = tuple[int, int]


class CPMap:
    """An immutable map. It keeps the trace to double precision if `_exact`, and is unchecked otherwise."""

    _form: Form
    _dims: Pair
    _env_dim: Pair
    _exact: bool
    _factors: Factors

    @classmethod
    def _of(
        cls, form: Form, dims: Pair, env_dim: Pair, exact: bool = False, factors: Factors = UNKNOWN
    ) -> Self:
        made = object.__new__(cls)
        vars(made).update(
            _form=Form(*map(frozen, form)), _dims=dims, _env_dim=env_dim, _exact=exact, _factors=factors
        )
        return made

    @classmethod
    def _cp_map(cls, given: Given, env_dim: Any, where: str, exact: bool = False) -> Self:
        return cls._of(given.form, given.dims, check_env(env_dim, given, where), exact, given.factors)

    def _mended(self, where: str, repair: Repair, hint: Hint | None = None) -> Self:
        """The exact channel: this one if it is, else a tidied or mended one; or an error."""
        cache = vars(self)
        if not self._exact and "_tidied" not in cache:
            form = exact_form(self._form, self._dims, where, repair, hint)
            if all(map(np.array_equal, form, self._form)):
                cache["_exact"] = True
            elif repair.limit is not None:  # leave to mend here is no leave to mend it elsewhere
                return self._of(form, self._dims, self._env_dim, True, self._factors)
            else:
                cache["_tidied"] = self._of(form, self._dims, self._env_dim, True, self._factors)
        return cache.get("_tidied", self)

    def _stored(self) -> dict[str, Array]:
        """The arrays from which `_from_stored` rebuilds this channel bit for bit."""
        names = ("kraus", "dkraus") if self._form.is_kraus else ("choi", "dchoi")
        sizes = {"dims": np.array(self._dims), "env_dim": np.array(self._env_dim)}
        return dict(zip(names, self._form, strict=True)) | sizes

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._of, (self._form, self._dims, self._env_dim, self._exact, self._factors)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Channel is immutable: build a new one instead of setting {name!r}.")

    @property
    def _system_dims(self) -> Pair:
        return self._dims[0] // self._env_dim[0], self._dims[1] // self._env_dim[1]

    @cached_property
    def _as_choi(self) -> Form:
        return Form(*map(frozen, choi_form(self._form))) if self._form.is_kraus else self._form

    @cached_property
    def _as_kraus(self) -> tuple[Form, bool]:
        if self._form.is_kraus:
            return self._form, True
        form, smooth = kraus_form(self._form, self._dims)
        return Form(*map(frozen, form)), smooth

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
        self, other: "CPMap", spec: str, sizes: dict[str, int], dims: Pair, env: Pair, factors: Factors
    ) -> Self:
        # Kraus operators keep weak noise to full relative precision, so they are used whenever they exist.
        if self._is_smooth and other._is_smooth:
            form = product(self._as_kraus[0], other._as_kraus[0], spec, sizes, dims)
            shared = set(sizes) - set(spec.partition("->")[2])
            if any(sizes[index] > 1 for index in shared):
                form = Form(*independent_kraus(*form))
        else:
            form = product(self._as_choi, other._as_choi, spec, sizes, dims)
        return self._of(form, dims, env, self._exact and other._exact, factors)

    def _sum(self, other: "CPMap") -> Form:
        if self._is_smooth and other._is_smooth:
            parts = zip(self._as_kraus[0], other._as_kraus[0], strict=True)
            return Form(*independent_kraus(*(np.concatenate(pair) for pair in parts)))
        return Form(*(own + added for own, added in zip(self._as_choi, other._as_choi, strict=True)))
