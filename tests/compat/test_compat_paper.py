"""The listings of the QMetro++ paper (arXiv:2506.16524), where its source lies beside the checkout."""

import re
from pathlib import Path

import numpy as np
import pytest

PAPER = Path(__file__).resolve().parents[3] / "shared" / "paper" / "qmetro-paper.tex"


@pytest.mark.skipif(not PAPER.exists(), reason="the paper's source is not here")
def test_every_listing_runs(seeded_search):
    listings = re.findall(
        r"\\begin\{lstlisting\}.*?\n(.*?)\\end\{lstlisting\}", PAPER.read_text("utf-8"), re.S
    )
    assert len(listings) > 30
    names, found = {}, []
    for listing in listings:
        code = listing.replace("from qmetro import", "from qmetro_graph.compat import")
        code = code.replace(
            "teeth, sld, status = iss_adaptive_qfi", "teeth, sld, status = iss_tnet_adaptive_qfi"
        )
        names.pop("qfi", None)
        exec(code, names)
        if "qfi" in names:
            found.append(names["qfi"])
    # Three uses: parallel, exact adaptive, a whole comb, teeth, correlated noise; then ten collisions.
    parallel, exact, comb, teeth, correlated, collisional = found
    assert exact == pytest.approx(0.779227, rel=1e-5)
    assert (
        0.75 <= parallel <= exact
        and teeth == pytest.approx(0.70439, rel=1e-3)
        and 0.999 * teeth <= comb <= exact
    )
    assert 3.4769 < correlated < 3.520493  # between QMetro++'s run and the optimum for any ancilla
    assert 2.69 < collisional < 3.25  # between QMetro++'s run and the adaptive bound
    assert np.shape(names["psi_i"]) == (1, 2, 2, 2) and names["choi"].shape == (16, 16)
