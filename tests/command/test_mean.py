import pytest

LOSSLESS = "photon_loss --eta 1 --cutoff 5"


def test_the_mean_level_is_limited(run):
    """The QFI is 4m(5 − m)."""
    assert run(f"optimize {LOSSLESS} --strategy single --mean 1 --json")["qfi"] == pytest.approx(16, rel=1e-5)
    assert run(f"exact {LOSSLESS} --mean 1 --json")["qfi"] == pytest.approx(16, rel=1e-6)
    assert "presses on the cutoff" in run(f"exact {LOSSLESS} --mean 1")
    rows = run(f"scan {LOSSLESS} -n 1 --mean 0.5,2 --json")["rows"]
    assert [[row["qfi"], row["bound"]] for row in rows] == [pytest.approx([m] * 2, rel=1e-5) for m in (9, 24)]
