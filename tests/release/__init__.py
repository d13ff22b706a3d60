"""What a release wrote and offered, and the script that records it. Only the public interface is used."""

from pathlib import Path

FORMAT_1, FORMAT_2 = (Path(__file__).parents[1] / f"format{version}" for version in (1, 2))
