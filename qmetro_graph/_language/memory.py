"""Channels with memory, built from a hidden Markov chain or from a stream of colliding bath units."""

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any

import numpy as np

from .._model.arrays import Array
from .._model.channel import Channel, as_given, require_channel
from .._model.channel_forms import Form, product_value
from .._model.conditions import absolute
from .._model.defects import Repair, settle
from .._model.errors import ArgumentError, InvalidChannelError
from .._model.family import KRON, Family, Fixed, Product, Sum, Unknown
from .._model.foreign.common import Factors
from .._model.inputs import as_array, as_matrix
from .._model.limits import require_memory
from .._model.linalg import largest
from .._model.precision import PERFECT, after_tidying, of_digits, together
from .._model.spans import independent_kraus
from .._model.sparse import Sparse, entries
from .._model.states import read_state
from .._model.subsystems import ORDER, agreed, require_fit, subsystems_of
from .._model.tidy import EXACT, TOLERANCE, require_choi_memory
from .controls import as_control


def _stochastic(rows: Array, where: str) -> Array:
    """Real rows of probabilities that each sum to one."""
    if largest(rows.imag) > EXACT or rows.real.min() < -TOLERANCE:
        raise InvalidChannelError(f"{where} must hold probabilities, but has a negative or complex entry.")
    rows = np.maximum(rows.real, 0)
    sums = rows.sum(axis=1)
    worst = int(np.argmax(np.abs(sums - 1)))
    cure = "Each row must sum to 1."
    if largest(rows.sum(axis=0) - 1) <= TOLERANCE:
        cure = "Its columns sum to 1, so transpose it: entry [i, j] is P(next j | now i)."
    defect = absolute(abs(sums[worst] - 1), f"row {worst} sums to {sums[worst]:.6g}, not 1", cure)
    settle([defect], where, Repair(None, "divide each row by its sum" if sums.all() else ""))
    return rows / sums[:, None]


def _split(transition: Array, start: Array) -> tuple[Array, Array]:
    """Stochastic (before, after) with after·before = transition and start·before = start.

    `before` keeps the state with probability r and otherwise draws it from `start`. The transition is
    itself such a draw with probability up to 1 − r², which the two halves share equally.
    """
    likely = start > 0
    kept = np.sqrt(max(0.0, 1 - float((transition[:, likely] / start[likely]).min())))
    redraw = np.tile(start, (len(start), 1))
    if kept < 1e-7:  # the root of round-off: every row is `start`
        return redraw, redraw
    after = np.maximum(transition - (1 - kept) * redraw, 0)
    return kept * np.eye(len(start)) + (1 - kept) * redraw, after / after.sum(axis=1, keepdims=True)


def _hops(before: Array, after: Array) -> Array:
    """The Kraus operators √(after[b]·before[a])·|b⟩⟨a| that are not zero."""
    weights = np.sqrt(np.outer(after, before)).ravel()
    return np.diag(weights)[weights > 0].reshape(-1, len(before), len(before))


def _family(members: list[Channel], before: Array, after: Array, dims: tuple[int, int]) -> Family | None:
    """Σ_k hops_k ⊗ members[k], at every δ."""
    if all(ch._is_constant for ch in members):
        return None
    terms: list[Family] = []
    for k, ch in enumerate(members):
        if isinstance(ch._family, Unknown):
            return Unknown(dims, ch._family.left_out)
        hops = Fixed((len(members),) * 2, _hops(before[:, k], after[k]))
        sizes = dict(zip("abcd", (len(members), 1) * 2, strict=True)) | ch._sizes("efgh")
        terms.append(Product(dims, KRON, sizes, operands=(hops, ch._family)))
    return reduce(lambda a, b: Sum(dims, operands=(a, b)), terms[1:], terms[0])


def _flagged(channel: Channel, before: Array, after: Array, kraus: bool) -> Form:
    """One hidden state's term: take a with weight before[a], apply the channel, leave b with after[b]."""
    d_in, d_out = channel.dims
    count = len(before)
    if kraus:
        hops = _hops(before, after)
        sizes = dict(zip("abcd", (count, 1) * 2, strict=True)) | channel._sizes("efgh")
        dims = (count * d_in, count * d_out)
        return Form(*(product_value(hops, part, KRON, sizes, dims) for part in channel._as_kraus[0]))
    size = count**2 * d_in * d_out
    parts = (part.reshape(d_out, d_in, d_out, d_in) for part in channel._as_choi)
    return Form(
        *(
            np.einsum("bc,ad,oipj->boaicpdj", np.diag(after), np.diag(before), part).reshape(size, size)
            for part in parts
        )
    )


def markov(channels: Iterable[Channel], transition: Any, *, split: Any = False) -> Channel:
    """A channel chosen by a hidden classical Markov chain, whose state is the environment.

    With the environment in |i⟩, `channels[i]` acts on the system, and the chain then moves on.

    Args:
        channels: One channel without memory for each hidden state, all of the same dimensions.
        transition: `transition[i, j]` = P(next j | now i).
        split: Whether to make part of each transition before the channel. Bounds hand the environment to
            the controller between blocks, and are much tighter if it does not tell which channel comes
            next. With `True` the process is unchanged if it starts from the uniform distribution, the
            default `env_state`. For another start, give its probabilities here too.

    Returns:
        A channel with `env_dim` = `len(channels)`.

    Examples:
        >>> import qmetro_graph as qg
        >>> levels = [qg.channels.par_dephasing(p) for p in (1.0, 0.8)]
        >>> drifting = qg.channels.markov(levels, [[0.9, 0.1], [0.1, 0.9]], split=True)
        >>> [round(qg.exact.adaptive_qfi(drifting, n).value, 3) for n in (1, 2)]
        [0.64, 1.806]
    """
    if not isinstance(channels, Iterable):
        raise ArgumentError("markov: channels must be a list, with one Channel for each hidden state.")
    members = [require_channel(ch, f"markov: channels[{k}]") for k, ch in enumerate(channels)]
    if not members:
        raise ArgumentError("markov: channels is empty. Give one Channel for each hidden state.")
    count, (d_in, d_out) = len(members), members[0].dims
    for k, ch in enumerate(members):
        if ch.dims != (d_in, d_out) or ch.env_dim != (1, 1):
            raise InvalidChannelError(
                f"markov: channels[{k}] is {ch!r}, but each must have dims {(d_in, d_out)} and no memory."
            )
    factors = reduce(partial(agreed, where="markov: channels"), (ch._factors for ch in members))
    where = "markov: transition"
    before, after = np.eye(count), _stochastic(as_matrix(transition, where, (count, count)), where)
    if not isinstance(split, bool | np.bool_):
        start = as_array(split, "markov: split")
        if start.shape != (count,):
            raise ArgumentError(f"markov: split must be True, False or {count} starting probabilities.")
        before, after = _split(after, _stochastic(start[None], "markov: split")[0])
    elif split:
        before, after = _split(after, np.full(count, 1 / count))

    factors = (count, *factors[0]), (count, *factors[1])
    return Channel._across(lambda *own: _switched(list(own), before, after, factors), *members)


def _switched(members: list[Channel], before: Array, after: Array, factors: Factors) -> Channel:
    """Σ_k hops_k ⊗ members[k], for one parameter."""
    count, (d_in, d_out) = len(members), members[0].dims
    dims, env = (count * d_in, count * d_out), (count, count)
    kraus = all(ch._as_kraus[1] for ch in members)
    hops = np.count_nonzero(before, axis=0) * np.count_nonzero(after, axis=1)
    stacks = [(int(n), ch._as_kraus[0].value) for n, ch in zip(hops, members, strict=True)]
    operators = sum(n * len(stack) for n, stack in stacks)
    if kraus and operators <= 2 * dims[0] * dims[1]:
        size = sum(
            n * entries(stack).size * (1 if isinstance(stack, Sparse) else count**2) for n, stack in stacks
        )
        require_memory(96 * size, "markov: the channel", "Use fewer hidden states")
        terms = [_flagged(ch, before[:, k], after[k], True) for k, ch in enumerate(members)]
        form = Form(*map(np.concatenate, zip(*terms, strict=True)))
        if np.count_nonzero(before) > count:  # only then can two hidden states share a hop
            form = Form(*independent_kraus(*form))
    else:
        require_choi_memory(dims[0] * dims[1], "markov")
        form = _flagged(members[0], before[:, 0], after[0], False)
        for k in range(1, count):
            term = _flagged(members[k], before[:, k], after[k], False)
            form = Form(form.value + term.value, form.derivative + term.derivative)
    precision = together(ch._precision for ch in members)
    return Channel._of(form, dims, env, True, factors, _family(members, before, after, dims), precision)


def _prepared(value: Any, where: str, dvalue: Any) -> Channel:
    """The channel without an input that prepares a state."""
    state, dstate = read_state(value, dvalue, None, where)
    given, dims, precision = as_array(value, where), (1, len(state)), PERFECT
    if given.shape == state.shape:
        precision = after_tidying(of_digits(given, dstate, dims), Form(given, dstate), Form(state, dstate), 1)
    return Channel._of(Form(state, dstate), dims, (1, 1), exact=True, precision=precision)


def collision_model(
    collision: Any, bath_collision: Any, bath_state: Any, *, dbath_state: Any = None
) -> Channel:
    """One step of a collision model in which the bath units also collide with each other.

    The environment is the bath unit whose turn it is. It collides with the system, then with a fresh unit,
    and leaves; the fresh unit is the next environment. Pass `env_state=bath_state` to a strategy to make
    the first unit a fresh one too. Each collision is a `Channel`, which may depend on θ, a unitary or a list
    of Kraus operators.

    Args:
        collision: Acts on unit ⊗ system.
        bath_collision: Acts on old unit ⊗ fresh unit. The identity leaves no memory; a swap keeps one unit
            for ever.
        bath_state: The ket or density matrix of a fresh unit.
        dbath_state: Its θ-derivative, as when θ is the bath's temperature. Zero if left out.
            For several parameters, a mapping from their names.

    Returns:
        A channel whose `env_dim` is the dimension of a unit.
    """
    where = "collision_model: bath_state"
    fresh = Channel._by_name(
        dbath_state, partial(_prepared, bath_state, where), "collision_model: dbath_state"
    )
    unit = fresh.dims[1]
    hit = as_control(collision, None, None, "collision_model: collision")
    hit = Channel._across(
        lambda own: Channel._cp_map(as_given(own, where), unit, "collision_model: collision", exact=True), hit
    )
    mix = as_control(bath_collision, unit**2, unit**2, "collision_model: bath_collision")
    own = subsystems_of(bath_state, where)[1] or (unit,)
    require_fit(
        hit._subsystems(0)[0], own, "collision_model", "the collision's unit", "bath_state has", ORDER
    )
    for side in mix._factors:
        require_fit(side, own * 2, "collision_model", "bath_collision", "two units have", ORDER)
    mix = mix._relabelled((1, 1))
    keep, drop = Channel.from_kraus(np.eye(unit)), Channel.from_kraus(np.eye(unit)[:, None, :])
    renew = drop.kron(keep) @ mix @ keep.kron(fresh)
    return hit.link_env(renew._relabelled((unit, unit)))
