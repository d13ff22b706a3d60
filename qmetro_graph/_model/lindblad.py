"""The channel of a Lindblad equation, differentiated by the Fréchet derivative of the exponential."""

from typing import Any

import numpy as np
from scipy.linalg import expm_frechet

from .arrays import Array
from .channel_forms import Form, cancelled, kraus_form
from .errors import InvalidChannelError
from .inputs import as_array, as_matrix, as_parameter, as_square
from .limits import require_memory
from .linalg import EPS, dagger, hermitian_part, kraus_overlap, largest
from .tidy import hermitian, tidy_kraus

WHERE = "Channel.from_lindblad"


def _jumps(value: Any, dim: int, name: str) -> Array:
    stack = as_array([] if value is None else value, f"{WHERE}: {name}")
    if stack.size and (stack.ndim > 3 or stack.shape[-2:] != (dim, dim)):
        raise InvalidChannelError(
            f"{WHERE}: {name} must be a list of {dim}×{dim} matrices, like H, but has shape {stack.shape}."
        )
    return stack.reshape(-1, dim, dim)


def _generator(hamiltonian: Array, left: Array, right: Array) -> Array:
    """ρ → Gρ + ρG† + Σ (AρB† + BρA†)/2, G = −iH − (A†B + B†A)/4, on stacked rows; linear in (H, A)."""
    identity = np.eye(len(hamiltonian))
    drift = -1j * hamiltonian - hermitian_part(kraus_overlap(left, right)) / 2
    generator = np.kron(drift, identity) + np.kron(identity, drift.conj())
    for a, b in zip(left, right, strict=True):
        generator += (np.kron(a, b.conj()) + np.kron(b, a.conj())) / 2
    return generator


def unitary_evolution(hamiltonian: Array, dhamiltonian: Array) -> Form:
    """exp(−iH) and its derivative, as one Kraus operator, from the divided differences of the exponential."""
    energies, basis = np.linalg.eigh(hamiltonian)
    half = np.exp(-0.5j * energies)
    divided = -1j * np.outer(half, half) * np.sinc((energies[:, None] - energies) / (2 * np.pi))
    derivative = basis @ (divided * (dagger(basis) @ dhamiltonian @ basis)) @ dagger(basis)
    return Form(((basis * half**2) @ dagger(basis))[None], derivative[None])


def _hamiltonian(matrix: Array, name: str) -> Array:
    """Checked at unit scale, since energies in joules are smaller than any absolute round-off."""
    scale = largest(matrix)
    if scale:
        hermitian(matrix / scale, WHERE, f"{name}, divided by its largest entry,")
    return hermitian_part(matrix)


def evolve(H: Any, jumps: Any, dH: Any, djumps: Any, t: Any) -> tuple[Form, tuple[int, int]]:
    """The exact Kraus form and (d_in, d_out) of exp(t·Lindbladian)."""
    time = as_parameter(t, f"{WHERE}: t")
    if time < 0:
        raise InvalidChannelError(f"{WHERE}: t must not be negative; got {time}.")
    energy = _hamiltonian(as_square(H, f"{WHERE}: H"), "H")
    dim = len(energy)
    denergy = 0 * energy if dH is None else _hamiltonian(as_matrix(dH, f"{WHERE}: dH", (dim, dim)), "dH")
    noise = _jumps(jumps, dim, "jumps")
    dnoise = 0 * noise if djumps is None else _jumps(djumps, dim, "djumps")
    if len(dnoise) != len(noise):
        raise InvalidChannelError(
            f"{WHERE}: jumps has length {len(noise)} but djumps has length {len(dnoise)}. Give one "
            "derivative for each jump operator, a zero matrix where it does not depend on θ."
        )
    if time == 0 or not noise.any():
        return unitary_evolution(time * energy, time * denergy), (dim, dim)

    require_memory(30 * 16 * dim**4, f"{WHERE} in dimension {dim}", "Truncate the system or the bath")
    generator = time * _generator(energy, noise, noise)
    dgenerator = time * _generator(denergy, 2 * dnoise, noise)
    size, unit = largest(generator), largest(dgenerator) or 1.0
    if not size < 1e11:
        raise InvalidChannelError(
            f"{WHERE}: t times the largest rate or energy is {size:.3g}, which double precision cannot "
            "follow. Check the units, or move to a rotating frame."
        )
    choi, dchoi = (
        hermitian_part(part.reshape((dim,) * 4).transpose(0, 2, 1, 3).reshape(dim**2, dim**2))
        for part in expm_frechet(generator, dgenerator / unit)
    )
    # The family is a channel on both sides of θ, so whatever dchoi has on the kernel is round-off. So are
    # eigenvalues below the error of the exponential, which grows with the generator.
    form = Form(choi, unit * cancelled(dchoi, 1 / max(1.0, size)))
    (kraus, dkraus), _ = kraus_form(form, (dim, dim))
    weights = np.sum(np.abs(kraus) ** 2, axis=(1, 2))
    real = weights > EPS * size * weights[0]
    return Form(*tidy_kraus(kraus[real], dkraus[real])), (dim, dim)
