"""Compare with the exact optima of Liu, Hu, Yuan and Yang, Phys. Rev. Lett. 130, 070803 (2023).

    python benchmarks/published.py DATA_DIR

DATA_DIR holds the files that docs/exact.md lists.
The exit status is 1 if an optimum differs, or a bound undercuts one, by more than 1e-6.
"""

import argparse
import csv
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import qmetro_graph as qg

TOLERANCE = 1e-6
ZERO = 1e-9  # a published optimum below this is its solver's zero, and is compared absolutely
FILES = ("amplitude_damping_qfi.csv", "random_noise_qfi.csv", "random_noise_kraus.npy")

OPTIMA = {"causal_superposition": "superposition"}  # the columns whose function has another name


def channel(noise: np.ndarray) -> qg.Channel:
    """The rotation exp(−iθσz/2) at θ = 1, followed by the noise."""
    generator = np.array([-0.5j, 0.5j])
    return qg.Channel.from_kraus(noise * np.exp(generator), noise * generator * np.exp(generator))


def cases(folder: Path, every: int = 1) -> Iterator[tuple[str, qg.Channel, dict[str, float]]]:
    """The family, the channel and the published optima of each row."""

    def rows(name: str) -> list[dict[str, float]]:
        """With the columns of the other orders, if their file is there."""
        tables = []
        for path in filter(Path.is_file, (folder / name, folder / name.replace("qfi", "order"))):
            with path.open(newline="", encoding="utf-8-sig") as file:
                tables.append(list(csv.DictReader(file)))
        return [
            {key: float(value) for row in own for key, value in row.items()}
            for own in zip(*tables, strict=True)
        ]

    for row in rows(FILES[0])[::every]:
        decay = row.pop("decay")
        noise = [[[1, 0], [0, math.sqrt(1 - decay)]], [[0, math.sqrt(decay)], [0, 0]]]
        yield "amplitude damping", channel(np.array(noise)), row
    for kraus, row in list(zip(np.load(folder / FILES[2]), rows(FILES[1]), strict=True))[::every]:
        yield "random", channel(kraus), row


def error(ch: qg.Channel, column: str, published: float) -> float:
    """How far the further side of our optimum is from the published one, or our bound is under it."""
    kind, _, n = column.rpartition("_")
    scale = published if published > ZERO else 1.0
    result = getattr(qg.exact, f"{OPTIMA.get(kind, kind)}_qfi")(ch, int(n))
    errors = [abs(result.lower - published), abs(result.upper - published)]
    if kind == "causal_superposition":
        errors.append(published - qg.bounds.causal_superposition(ch, int(n))[-1])
    return float(np.max(errors)) / scale


def compare(folder: Path, every: int = 1) -> dict[tuple[str, str], list[float]]:
    """The errors of each family and column."""
    errors = defaultdict(list)
    for family, ch, row in cases(folder, every):
        for column, published in row.items():
            errors[family, column].append(error(ch, column, published))
    return dict(errors)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="DATA_DIR")
    folder = parser.parse_args(arguments).folder
    if missing := [name for name in FILES if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)}")
    print("| channels | column | values | largest relative error | over 1e-6 |\n|---|---|---|---|---|")
    failures = 0
    for (family, column), errors in compare(folder).items():
        over = sum(not value <= TOLERANCE for value in errors)
        failures += over
        print(f"| {family} | {column} | {len(errors)} | {max(errors):.1e} | {over} |")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
