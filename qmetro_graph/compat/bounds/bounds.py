"""Upper bounds on the QFI. `method`, `p` and `eps` of the bounds have no effect: there is no grid to tune."""

import math

import numpy as np

from qmetro_graph import ArgumentError, Channel, InvalidChannelError, bounds

from .._inputs import Array, as_count, as_counts, as_real
from ..param_channel.param_channel import ParamChannel, _expect
from ..protocols._uses import as_comb, as_one_system, repeats
from ..protocols.mop import _adaptive_optimum
from ..qtools import minimize_alpha
from ._programs import comb_scaling, least_alpha

__all__ = [
    "ad_asym_bound_correlated",
    "ad_bounds",
    "ad_bounds_correlated",
    "asym_scaling_qfi",
    "beta_alpha_chart",
    "cs_bounds",
    "minimize_alpha_beta_0_correlated",
    "minimize_alpha_given_beta",
    "minimize_beta",
    "minimize_beta_correlated",
    "par_ad_cs_bounds",
    "par_bound_single_n",
    "par_bounds",
]


def _memoryless(channel: ParamChannel, method: str = "default") -> ParamChannel:
    if method not in ("default", "ab_chart"):
        raise ArgumentError(f'method must be "default" or "ab_chart"; got {method!r}.')
    if not _expect(channel).trivial_env:
        raise InvalidChannelError(
            "This bound is for channels without an environment. Use ad_bounds_correlated."
        )
    return channel


def _exposed(channel: Channel) -> Channel:
    """The channel with its environment as a part of the system."""
    return Channel.from_kraus(channel.kraus, channel.dkraus)


def par_bounds(
    channel: ParamChannel, nmax: int, method: str = "default", p: int = 40, eps: float = 0.0
) -> Array:
    """The parallel bound for 1 to `nmax` uses."""
    return bounds.parallel(as_one_system(_memoryless(channel, method)), nmax)


def par_bound_single_n(channel: ParamChannel, n: int) -> float:
    """The parallel bound for `n` uses."""
    return float(bounds.parallel(as_one_system(_memoryless(channel)), [n])[0])


def ad_bounds(
    channel: ParamChannel, nmax: int, method: str = "default", p: int = 40, eps: float = 0.0
) -> Array:
    """The adaptive bound for 1 to `nmax` uses. A comb counts as one use, with controls between its teeth."""
    if _memoryless(channel, method).is_comb:
        return ad_bounds_correlated(channel, nmax, 1)[1]
    return bounds.adaptive(channel.to_channel(), nmax)


def cs_bounds(channel: ParamChannel, nmax: int, p: int = 40, eps: float = 0.0) -> Array:
    """The bound for causal superpositions of 1 to `nmax` uses. An environment counts as system."""
    return bounds.causal_superposition(_exposed(as_one_system(channel)), nmax)


def par_ad_cs_bounds(
    channel: ParamChannel, nmax: int, p: int = 40, eps: float = 0.0
) -> tuple[Array, Array, Array]:
    """`par_bounds`, `ad_bounds` and `cs_bounds`."""
    return par_bounds(channel, nmax), ad_bounds(channel, nmax), cs_bounds(channel, nmax)


def ad_bounds_correlated(
    channel: ParamChannel,
    nmax: int,
    block_size: int,
    for_every_n: bool = False,
    close_last_env: bool = False,
    env_inp_state: Array | None = None,
    print_messages: bool = False,
) -> tuple[Array, Array]:
    """Numbers of uses, and the adaptive bound for each, with the environment handed over between blocks.

    Args:
        channel: The channel or comb.
        nmax: The largest number of uses.
        block_size: The number of uses in a block. More is tighter and slower.
        for_every_n: Covers every number, by a shorter first block, and not only multiples of `block_size`.
        close_last_env: Whether the last environment is discarded.
        env_inp_state: The first environment. By default the protocol prepares it.
        print_messages: No effect.
    """
    nmax, size = repeats(channel, nmax), as_count(block_size, "block_size")
    ns = np.arange(1, nmax + 1) if for_every_n else np.arange(size, nmax + 1, size)
    if len(ns) and channel.single_tooth and (size == 1 or not for_every_n):
        state = None if channel.trivial_env_inp else env_inp_state
        return bounds.correlated(
            channel.to_channel(), int(ns[-1]), size, env_state=state, discard_env=close_last_env
        )

    open_ended: dict[int, float] = {}

    def bound(n: int, last_open: bool) -> float:
        """b(n) = G(b(n − m)): the optimum of a block, for a protocol that starts with that much QFI."""
        control = n > size or env_inp_state is None, last_open
        before = open_ended.get(n - size, 0.0)
        return _adaptive_optimum(channel, min(n, size), control, env_inp_state, before).upper

    for n in ns.tolist():
        if not close_last_env or n + size <= nmax:
            open_ended[n] = bound(n, True)
    return ns, np.array([bound(n, False) if close_last_env else open_ended[n] for n in ns.tolist()])


def _with_power(scaling: tuple[float, int], power: int | None) -> tuple[float, int]:
    """The limit of QFI / n^power."""
    coefficient, own = scaling
    if power not in (1, 2) or power == own:
        return float(coefficient), int(own)
    return (0.0 if power > own else math.inf), power


def asym_scaling_qfi(channel: ParamChannel, power: int | None = None) -> tuple[float, int]:
    """`(c, k)` with QFI → c·n^k, for k = `power` if that is 1 or 2. An environment counts as system."""
    return _with_power(bounds.asymptotic(_exposed(as_one_system(channel))), power)


def ad_asym_bound_correlated(
    channel: ParamChannel, block_size: int, power: int | None = None
) -> tuple[float, int]:
    """`(c, k)` with `ad_bounds_correlated` → c·n^k, for k = `power` if that is 1 or 2."""
    size = repeats(channel, block_size)
    if channel.single_tooth:
        return _with_power(bounds.asymptotic(channel.to_channel(), size), power)
    block = channel.markov_series(size)
    teeth, (env_in, env_out) = block._teeth, block._env
    teeth[0] = env_in * teeth[0][0], teeth[0][1]
    teeth[-1] = teeth[-1][0], env_out * teeth[-1][1]
    coefficient, own = comb_scaling(as_comb(block), teeth)
    return _with_power((coefficient / size**own, own), power)


def _scaling(krauses: list[Array], dkrauses: list[Array], dims: tuple[int, ...]) -> tuple[float, int]:
    sizes = as_counts(dims, "dims")
    ins, outs = sizes[::2], sizes[1::2]
    rows, columns = (np.arange(math.prod(side)).reshape(side[::-1]).T.ravel() for side in (outs, ins))
    shape = (len(krauses), len(rows), len(columns))
    in_time = (np.reshape(part, shape)[:, rows][:, :, columns] for part in (krauses, dkrauses))
    return comb_scaling(Channel.from_kraus(*in_time), list(zip(ins, outs, strict=True)))


def minimize_beta_correlated(
    krauses_comb: list[Array], dkrauses_comb: list[Array], dims: tuple[int, ...]
) -> float:
    """The b with QFI → 4b²n² for n uses of a comb, whose `dims` are (in₁, out₁, in₂, out₂, …).

    The operators map … ⊗ in₂ ⊗ in₁ to … ⊗ out₂ ⊗ out₁: the last tooth is the first factor.
    """
    return math.sqrt(_with_power(_scaling(krauses_comb, dkrauses_comb, dims), 2)[0]) / 2


def minimize_alpha_beta_0_correlated(
    krauses_comb: list[Array], dkrauses_comb: list[Array], dims: tuple[int, ...]
) -> float:
    """The a with QFI → 4an for n uses of a comb; infinite if the QFI grows as n²."""
    return _with_power(_scaling(krauses_comb, dkrauses_comb, dims), 1)[0] / 4


def minimize_beta(krauses: list[Array], dkrauses: list[Array]) -> float:
    """The least ‖β‖ over all Kraus forms."""
    return math.sqrt(_with_power(bounds.asymptotic(Channel.from_kraus(krauses, dkrauses)), 2)[0]) / 2


def minimize_alpha_given_beta(krauses: list[Array], dkrauses: list[Array], bmax: float) -> float:
    """The least ‖α‖ over the Kraus forms with ‖β‖ ≤ `bmax`; infinite if there is none."""
    return least_alpha(Channel.from_kraus(krauses, dkrauses), as_real(bmax, "bmax", ArgumentError))


def beta_alpha_chart(
    krauses: list[Array], dkrauses: list[Array], p: int = 20, eps: float = 0.0
) -> tuple[Array, Array]:
    """`p` values of ‖β‖, from its least + `eps` to √min‖α‖ + 2·`eps`, and the least ‖α‖ for each."""
    ends = minimize_beta(krauses, dkrauses) + eps, math.sqrt(minimize_alpha(krauses, dkrauses)) + 2 * eps
    betas = np.linspace(*ends, as_count(p, "p"))
    return betas, np.array([minimize_alpha_given_beta(krauses, dkrauses, beta) for beta in betas])
