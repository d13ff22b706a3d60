"""Ready-made channels: noisy phase estimation on a qubit or an optical mode, and channels with memory.

In the qubit channels the signal is exp(−iθσz/2), at θ = 0, and `p` = 1 is noiseless.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ._language.memory import collision_model, markov
from ._model.arrays import Array
from ._model.channel import Channel
from ._model.channel_forms import Form
from ._model.conditions import hermitian
from ._model.errors import InvalidChannelError
from ._model.family import Fixed, Signal, composed
from ._model.inputs import as_count, as_parameter, as_square
from ._model.limits import require_memory
from ._model.linalg import frozen
from ._model.parameters import unnamed
from ._model.precision import Precision, last_digit
from ._model.sparse import gathered, identity_like
from ._model.subsystems import subsystems_of

__all__ = [
    "collision_model",
    "correlated_dephasing",
    "depolarization",
    "erasure",
    "markov",
    "par_amp_damping",
    "par_dephasing",
    "per_amp_damping",
    "per_dephasing",
    "photon_loss",
    "signal",
]

_X = np.array([[0, 1], [1, 0]])
_Y = np.array([[0, -1j], [1j, 0]])
_Z = np.diag([1, -1])


def _in_range(value: Any, low: int, where: str) -> float:
    number = as_parameter(value, where)
    if not low - 1e-15 <= number <= 1 + 1e-15:
        raise InvalidChannelError(f"{where} must be between {low} and 1, in [{low}, 1]; got {number}.")
    return min(max(number, low), 1.0)


def _amplitudes(p: Any, name: str) -> tuple[float, float]:
    """√p and √(1 − p)."""
    p = _in_range(p, 0, f"{name}: the probability p")
    return math.sqrt(p), math.sqrt(1 - p)


def signal(generator: Any) -> Channel:
    """The unitary exp(−iθ·generator), at θ = 0. With it, `noise @ signal(generator)` is known at every θ.

    Args:
        generator: A Hermitian matrix, dense or sparse; or a mapping from names to such G, for exp(−iΣθ·G).

    Examples:
        >>> import numpy as np, qmetro_graph as qg
        >>> ch = qg.channels.signal(np.diag([0, 1, 2]))
        >>> print(np.angle(np.diag(ch.at(0.25).kraus[0]))[1:])
        [-0.25 -0.5 ]
    """
    return Channel._by_name(generator, lambda own: unnamed(own, _signal), "signal: generator", alone=False)


def _signal(generator: Any) -> Channel:
    factors = subsystems_of(generator, "signal")
    matrix = frozen(hermitian(as_square(generator, "signal: generator", sparse=True), "generator", "signal"))
    dims = (len(matrix), len(matrix))
    form = Form(identity_like(matrix)[None], -1j * matrix[None])
    family = Signal(dims, matrix) if matrix.any() else None
    return Channel._of(form, dims, (1, 1), True, factors, family, Precision(last_digit(matrix)[0]))


_PHASE = signal(_Z / 2)


def _with_phase(noise: Iterable[Array], noise_first: bool) -> Channel:
    """The product of the noise and `_PHASE`. It is written out because checkpoints hash these very bits."""
    kraus = np.array([operator for operator in noise if operator.any()])
    ch = Channel.from_kraus(kraus, -0.5j * (_Z @ kraus if noise_first else kraus @ _Z))
    factors = _PHASE._family, Fixed(ch.dims, ch.kraus)
    family = composed(*(factors if noise_first else factors[::-1]))
    return Channel._of(ch._form, ch.dims, ch.env_dim, exact=True, family=family)


def par_dephasing(p: float, *, noise_first: bool = True) -> Channel:
    """Dephasing along the signal's axis: √p·1 and √(1−p)·σz.

    Args:
        p: The probability of no error.
        noise_first: Whether the noise acts before the signal, or after it.
    """
    keep, flip = _amplitudes(p, "par_dephasing")
    return _with_phase([keep * np.eye(2), flip * _Z], noise_first)


def per_dephasing(p: float, *, noise_first: bool = True) -> Channel:
    """Dephasing perpendicular to the signal's axis: √p·1 and √(1−p)·σx.

    Args:
        p: The probability of no error.
        noise_first: Whether the noise acts before the signal, or after it.
    """
    keep, flip = _amplitudes(p, "per_dephasing")
    return _with_phase([keep * np.eye(2), flip * _X], noise_first)


def par_amp_damping(p: float, *, noise_first: bool = True) -> Channel:
    """Decay from |1⟩ to |0⟩: diag(1, √p) and √(1−p)·|0⟩⟨1|.

    Args:
        p: The probability that |1⟩ survives.
        noise_first: Whether the noise acts before the signal, or after it.
    """
    keep, decay = _amplitudes(p, "par_amp_damping")
    return _with_phase([np.diag([1, keep]), np.array([[0, decay], [0, 0]])], noise_first)


def per_amp_damping(p: float, *, noise_first: bool = True) -> Channel:
    """Decay from |+⟩ to |−⟩: |−⟩⟨−| + √p·|+⟩⟨+| and √(1−p)·|−⟩⟨+|.

    Args:
        p: The probability that |+⟩ survives.
        noise_first: Whether the noise acts before the signal, or after it.
    """
    keep, decay = _amplitudes(p, "per_amp_damping")
    plus, minus = (np.eye(2) + _X) / 2, (np.eye(2) - _X) / 2
    return _with_phase([minus + keep * plus, decay * _Z @ plus], noise_first)


def depolarization(p: float, *, noise_first: bool = True) -> Channel:
    """The three Pauli errors, equally likely: √p·1 and √((1−p)/3)·σi.

    Args:
        p: The probability of no error.
        noise_first: Whether the noise acts before the signal, or after it.
    """
    keep, flip = _amplitudes(p, "depolarization")
    errors = [flip / math.sqrt(3) * pauli for pauli in (_X, _Y, _Z)]
    return _with_phase([keep * np.eye(2), *errors], noise_first)


def erasure(p: float) -> Channel:
    """A qubit that survives, or else becomes a third level, |2⟩. Its `dims` are (2, 3).

    Args:
        p: The probability that the qubit survives.
    """
    keep, lose = _amplitudes(p, "erasure")
    lost = [lose * np.outer([0, 0, 1], level) for level in np.eye(2)]
    return _with_phase([keep * np.eye(3, 2), *lost], noise_first=False)


def photon_loss(eta: float, cutoff: int) -> Channel:
    """An optical mode that loses photons, with the signal exp(−iθn), where n counts them.

    Kraus operator k takes |n⟩ to |n − k⟩, with the binomial probability that k of n photons are lost.

    Args:
        eta: The probability that a photon survives.
        cutoff: The most photons: the levels are 0, …, cutoff.

    Examples:
        >>> import numpy as np, qmetro_graph as qg
        >>> rho, drho = qg.channels.photon_loss(0.8, 2)([0, 0, 1])
        >>> print(np.diag(rho).real.round(6))
        [0.04 0.32 0.64]
    """
    eta = _in_range(eta, 0, "photon_loss: the transmission eta")
    size = as_count(cutoff, "photon_loss: cutoff") + 1
    require_memory(160 * size**2, f"photon_loss with a cutoff of {size - 1}", "Lower the cutoff")
    chances = np.eye(size)  # [n, k], by Pascal's rule, which neither overflows nor cancels
    for n in range(1, size):
        chances[n, : n + 1] = np.convolve(chances[n - 1, :n], [eta, 1 - eta])
    had, lost = np.nonzero(chances)
    amplitudes = np.sqrt(chances[had, lost] / chances.sum(axis=1)[had])
    kraus = gathered((lost.max() + 1, size, size), (lost * size + had - lost) * size + had, amplitudes)
    noise = Channel._of(Form(kraus, np.zeros_like(kraus)), (size, size), (1, 1), exact=True)
    return signal(np.diag(np.arange(size))) @ noise


def correlated_dephasing(p: float, c: float) -> Channel:
    """A z rotation by ±ε whose sign is a Markov chain, held in an environment of dimension 2.

    One use alone is `par_dephasing(p)`. The environment's |0⟩ and |1⟩ stand for +ε and −ε. Each transition
    is split in two, with correlation √|c| before the rotation and sign(c)·√|c| after it, as
    `markov(..., split=True)` does: that keeps the sign hidden between uses, and the bounds tight.

    Args:
        p: cos²(ε/2).
        c: The correlation, in [−1, 1]: the sign repeats with probability (1 + c)/2.
    """
    cos, sin = _amplitudes(p, "correlated_dephasing")
    c = _in_range(c, -1, "correlated_dephasing: the correlation c")
    rotations = [_with_phase([cos * np.eye(2) - 1j * sign * sin * _Z], True) for sign in (1, -1)]
    return markov(rotations, np.array([[1 + c, 1 - c], [1 - c, 1 + c]]) / 2, split=True)
