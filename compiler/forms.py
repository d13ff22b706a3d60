"""The forms in which a site can enter a contraction, and what each costs.

A site is J = Σ_k |W_k⟩⟨W_k|, and a message is a stack of Hermitian matrices X on the legs that it shares with
the site. Fused, J is one tensor with (n·w)² entries, for legs of dimension n on one side and w on the other.
Factored, the site is never formed: it acts as Σ_k W_k X W_k†, with n·w entries for each k.
"""

import math
from collections.abc import Container

from .kraus import Kraus
from .network import Form, Role, Shape, Site

LARGE = 5000
"""The entries of the smallest fused tensor for which another form is considered.

A control on eight levels stays under it: factored, its sweep is no quicker, and tied it is far slower.
"""

MOST_SOLVED = 600
"""The unknowns of the largest MPO site whose update forms and solves its whole linear system."""

WRITE_COST = 8  # multiplications that take as long as storing and permuting one entry
_FOLD_COST = 24  # the same for an entry that goes between a message and a stack of matrices
_PAIR_COST = 16  # for two entries of one sparse Kraus operator
_CALLS_COST = 12_000  # for the several instructions of a factored product
_PASSES = 3  # contractions in a sweep, which has one update
_LAYERS = 2  # that each product is repeated for, but not an update with a formed environment


def is_large(shape: Shape) -> bool:
    return math.prod(shape.sizes) >= LARGE


def has_choice(site: Site) -> bool:
    is_gram = site.shape.role.is_searched and site.shape.role != Role.DRIVE
    return isinstance(site.constant, Kraus) or (is_gram and is_large(site.shape))


def rank_of(site: Site) -> int:
    """The number of W_k."""
    return site.constant.rank if isinstance(site.constant, Kraus) else site.shape.rank


def _applications(role: Role) -> int:
    """About how often an update applies the environment."""
    return {Role.FIXED: 0, Role.MPS: 3}.get(role, 20)


def costs(site: Site, shared: Container[int], slices: int) -> dict[Form, int]:
    """The multiplications of each form in one contraction, with its share of the site's update.

    The other operand has the legs `shared`, and `slices` entries on its own other legs.
    """
    shape, rank, uses = site.shape, rank_of(site), _applications(site.shape.role)
    size, side = math.prod(shape.sizes), math.prod(shape.dims)
    inner = [leg for leg in range(len(shape.dims)) if leg in shared]
    one = math.prod(shape.dims[leg] for leg in inner)
    narrow, wide = sorted((one, side // one))
    written = WRITE_COST * slices * size // math.prod(shape.sizes[leg] for leg in inner)
    own = (4 * (1 + uses) * rank + 8 * WRITE_COST) // (_PASSES * _LAYERS) if uses else WRITE_COST
    folds = _CALLS_COST + _FOLD_COST * slices * (narrow**2 + wide**2)
    products = 4 * narrow + 2 * wide + 4 * uses * (narrow + wide) // _PASSES
    found = {
        Form.FUSED: written + size * (slices + own),
        Form.FACTORED: folds + rank * side * (slices * products + WRITE_COST * (4 + uses)),
    }
    if isinstance(site.constant, Kraus):
        found[Form.SPARSE] = folds + _PAIR_COST * slices * site.constant.pairs
    return found
