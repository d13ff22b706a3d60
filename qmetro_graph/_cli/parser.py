"""The command's options and its help."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from qmetro_graph._storage.archive import library_versions

from .values import bond, count, layout, positive, real, several, weight, whole

BUILT_IN = {
    "par_dephasing": "a σz flip with probability 1 - p",
    "per_dephasing": "a σx flip with probability 1 - p",
    "par_amp_damping": "decay from |1> to |0> with probability 1 - p",
    "per_amp_damping": "decay from |+> to |-> with probability 1 - p",
    "depolarization": "a random Pauli error with probability 1 - p",
    "correlated_dephasing": "par_dephasing whose successive kicks have correlation c",
    "erasure": "the qubit becomes a third level with probability 1 - p",
    "photon_loss": "not a qubit: up to --cutoff photons, each kept with --eta",
}

_CHANNELS = (
    "channels:\n"
    "  A built-in channel is noise on a qubit, then the signal exp(-iθσz/2); -p 1 is noiseless.\n"
    + "".join(f"    {name:22}{meaning}\n" for name, meaning in BUILT_IN.items())
    + "  Your own is a file of Kraus operators and their θ-derivatives, each (count, out, in):\n"
    "    np.savez('mine.npz', kraus=K, dkraus=dK)\n"
    "  or from MATLAB, as K(:,:,k) or as a cell array:\n"
    "    save('mine.mat', 'K', 'dK')\n"
    "  --shots and --prior need it at every θ: save the noise, and G for the signal exp(-iθG) after it:\n"
    "    np.savez('mine.npz', kraus=K, generator=G)\n"
    "  For several parameters, name each derivative or generator:\n"
    "    np.savez('mine.npz', kraus=K, dkraus_x=dKx, generator_z=Gz)\n"
)

PRIOR_FORMS = (
    "the width of a centred normal prior (0.5), normal:MEAN,WIDTH, uniform:LOW,HIGH, or a text or .npz file "
    "of deltas and weights"
)

_ABOUT = """\
How well can a parameter θ be estimated from n uses of a noisy channel? The measure is the
quantum Fisher information (QFI): k repetitions give a variance of at least 1/(k QFI)."""

_TOUR = """\
start here:
  qmetro-graph optimize par_amp_damping -p 0.75 -n 10 --ancilla-dim 2 --out run.npz
  qmetro-graph show run.npz
  qmetro-graph COMMAND --help

exit status: 0 done, 1 failed, 2 wrong usage, 130 interrupted"""


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # So that `-c -0.5,0.5` is a value.

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def _swept(one: Callable[[str], Any], scan: bool) -> dict[str, Any]:
    """The settings of an option that takes several values in a scan."""
    return {"type": several(one), "nargs": "+", "action": "extend"} if scan else {"type": one}


def _superposition_as(name: str) -> Callable[[str], str]:
    """`bound` and `exact` each have their own name for it, and take the other's."""
    return lambda text: name if text in ("superposition", "causal-superposition") else text


def _add_channel(parser: argparse.ArgumentParser, *, saved: bool = False, scan: bool = False) -> None:
    also = ", or a saved strategy or result" if saved else ""
    parser.add_argument(
        "source", metavar="CHANNEL", help=f"a built-in name, or an .npz or .mat of Kraus operators{also}"
    )
    add = parser.add_argument_group("channel").add_argument
    add("-p", "--p", **_swept(real, scan), help="a built-in channel's parameter, from 0 to 1")
    add("-c", "--c", **_swept(real, scan), help="the correlation of correlated_dephasing, from -1 to 1")
    add("--eta", **_swept(real, scan), help="the transmission of photon_loss, from 0 to 1")
    add("--cutoff", **_swept(count, scan), help="the most photons n in photon_loss; its signal is exp(-iθn)")
    add("--signal-first", action="store_true", default=None, help="put the signal before the noise")
    add(
        "--env-dim", type=count, metavar="D", help="the file's channel acts on a memory of size D ⊗ the probe"
    )
    add(
        "--layout",
        type=layout,
        metavar="AXES",
        help="the axes of the file's Kraus operators (default count,out,in; in a .mat out,in,count)",
    )
    add(
        "--repair",
        type=positive,
        metavar="X",
        help="take the nearest channel, if the file's is off by up to X",
    )


def _add_aim(parser: argparse.ArgumentParser, *, shots: bool = True, scan: bool = False) -> None:
    add = parser.add_argument_group("aim (default: the most QFI)").add_argument
    if shots:
        add(
            "--shots",
            **_swept(count, scan),
            metavar="N",
            help="the best protocol that works with N repetitions",
        )
    add(
        "--prior",
        metavar="SPEC",
        help=f"the least mean squared error of one run, if θ is offset by a δ drawn from SPEC: {PRIOR_FORMS}",
    )


def _add_cost(parser: argparse.ArgumentParser, *more: str) -> None:
    add = parser.add_argument_group("several parameters").add_argument
    add(
        "--weight",
        type=weight,
        metavar="W",
        help="W in the cost Tr(W Cov): by name as x=1,y=2, where a name left out is a nuisance; or as 1,2 or "
        "'1,0;0,2'. By default the identity",
    )
    add(
        "--cost",
        choices=("holevo", "sld", *more),
        help="holevo (default): collective measurements attain it; sld: perhaps none does",
    )


_MEAN = "limit the input's mean level, such as its photon number"


def _add_search(parser: argparse.ArgumentParser, *, scan: bool = False) -> Callable[..., object]:
    add = parser.add_argument_group("protocol").add_argument
    add(
        "--strategy",
        choices=("single", "parallel", "adaptive", "comb", "collisional"),
        help="single: one use; parallel: n entangled probes; adaptive (default): one probe, controlled "
        "between uses; comb: the same with an inner memory; collisional: a probe meets a stream of ancillas",
    )
    size = _swept(count, scan)
    add("-n", "--n", **size, help="the number of uses of the channel")
    add("--ancilla-dim", **size, metavar="D", help="the noiseless ancilla's size (default 1; collisional 2)")
    bonds: dict[str, Any] = _swept(bond, scan) | {"metavar": "D"}
    add("--mps-bond-dim", **bonds, help="make the state an MPS, for a long protocol; auto chooses D")
    add("--sld-bond-dim", **bonds, help="make the measurement an MPO, likewise")
    add("--tied", action="store_true", default=None, help="repeat one control at every step")
    add(
        "--kind", choices=("cptp", "unital", "unitary"), help="what a control may be (default cptp: anything)"
    )
    add(
        "--outcomes",
        **size,
        metavar="M",
        help="optimise a POVM with M outcomes; with an MPO, one on each wire",
    )
    add("--mean", **_swept(real, scan), metavar="LIMIT", help=f"{_MEAN}, summed over the probes")
    _add_aim(parser, scan=scan)
    _add_cost(parser)
    add = parser.add_argument_group("search").add_argument
    add("--seed", type=whole, default=0, help="the same seed gives the same result (default 0)")
    add("--restarts", type=count, metavar="K", help="the number of starts to race")
    add("--workers", type=count, metavar="K", help="the most cores to use; by default, all that it may")
    add("--tol", type=positive, help="the relative tolerance at which a search stops")
    add("--max-time", type=positive, metavar="SECONDS", help="stop a search then, and keep its best protocol")
    add("--checkpoint", metavar="FILE", help="keep progress here; the same command resumes from it")
    add("--no-bound", dest="bound", action="store_false", help="do not compute the upper bound")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="a bar on stderr (default: only on a terminal)",
    )
    return add


def _add_output(parser: argparse.ArgumentParser, out: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of text")
    add("-o", "--out", metavar="FILE", help=out)
    add("--memory-limit", type=positive, metavar="GB", help="refuse work that needs more (default 4)")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qmetro-graph", description=_ABOUT, epilog=_TOUR)
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {library_versions()['qmetro-graph']}"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")

    def command(name: str, summary: str, detail: str, *examples: str) -> argparse.ArgumentParser:
        shown = "".join(f"  qmetro-graph {name} {example}\n" for example in examples)
        return commands.add_parser(
            name,
            help=summary,
            usage=f"%(prog)s {'FILE' if name == 'show' else 'CHANNEL'} [options]",
            description=f"{summary[0].upper()}{summary[1:]}.\n{detail}",
            epilog=f"examples:\n{shown}\n" + ("" if name == "show" else _CHANNELS),
        )

    sub = command(
        "optimize",
        "find a good protocol, and the QFI that it attains",
        "The QFI is attained by the protocol that --out saves; no protocol passes the bound.\n"
        "Ctrl-C keeps the best protocol so far.",
        "par_amp_damping -p 0.75 -n 10 --ancilla-dim 2 --out run.npz",
        "par_dephasing -p 0.9 -n 20 --strategy parallel --mps-bond-dim auto --sld-bond-dim auto",
        "par_amp_damping -p 0.75 -n 4 --ancilla-dim 2 --shots 1000",
        "par_dephasing -p 0.9 -n 3 --prior uniform:-0.5,0.5",
        "mine.npz -n 5 --json",
        "field.npz -n 2 --ancilla-dim 2 --weight x=1,z=2 --outcomes 6",
    )
    _add_channel(sub, saved=True)
    _add_search(sub)("--init", metavar="FILE", help="start from a saved result, also of a smaller protocol")
    _add_output(sub, "save the result, for `show` and qmetro_graph.load; a .json gets the summary")

    sub = command(
        "bound",
        "prove a limit that no protocol passes",
        "It holds for any ancilla and any control. For a channel with memory it is computed in blocks.",
        "par_amp_damping -p 0.75 -n 100 --out bounds.csv",
        "per_dephasing -p 0.75 --asymptotic",
        "correlated_dephasing -p 0.75 -c -0.75 -n 10 --block-size 2",
    )
    _add_channel(sub, saved=True)
    add = sub.add_argument_group("protocols").add_argument
    add(
        "--strategy",
        type=_superposition_as("causal-superposition"),
        choices=("parallel", "adaptive", "causal-superposition"),
        help="the protocols that the bound covers (default adaptive, which includes parallel)",
    )
    add(
        "-n",
        "--n",
        type=several(count),
        help="the number of uses, and in --json and --out all fewer; or a list (10,1000), for those alone",
    )
    add("--asymptotic", action="store_true", default=None, help="the law for large n: coefficient × n^power")
    add("--block-size", type=count, metavar="M", help="with memory: larger is tighter and slower (default 1)")
    _add_cost(sub)
    _add_output(sub, "write the bounds: .csv, .npz, or otherwise JSON")

    sub = command(
        "exact",
        "find the true optimum, for a few uses",
        "The optimum over all protocols, with an unlimited ancilla, lies between a value that is attained\n"
        "and one that is proven. The cost grows exponentially with n.",
        "par_amp_damping -p 0.75",
        "par_amp_damping -p 0.75 -n 3 --strategy parallel --out best.npz",
        "par_amp_damping -p 0.75 -n 2 --prior 0.5",
    )
    _add_channel(sub)
    add = sub.add_argument_group("protocols").add_argument
    add(
        "--strategy",
        type=_superposition_as("superposition"),
        choices=("single", "parallel", "adaptive", "switch", "superposition", "indefinite"),
        help="default adaptive; in the last three, the order of the uses is not fixed",
    )
    add("-n", "--n", type=count, help="the number of uses (default 1)")
    add("--mean", type=real, metavar="LIMIT", help=f"for one use, {_MEAN}")
    _add_aim(sub, shots=False)
    _add_cost(sub, "nagaoka-hayashi")
    _add_output(
        sub, "write the optimum: an .npz also gets the optimal state, comb or process; otherwise JSON"
    )

    sub = command(
        "scan",
        "optimise over a grid, and tabulate QFI, bound and time",
        "Each of -n, --shots, --mean, the sizes and a built-in channel's numbers takes a list (2,4,8) or a\n"
        "range with its end (2:10:2), and every combination is run.\n"
        "A failed point or Ctrl-C keeps the other points.",
        "par_dephasing -p 0.75 -n 1:6 --ancilla-dim 1,2 --out table.csv",
        "par_amp_damping -p 0.75 -n 2,4 --shots 100,1000",
        "par_amp_damping -p 0.5:0.9:0.2 -n 4,8 --jobs 2 --checkpoint progress.npz --out scan.npz",
    )
    _add_channel(sub, scan=True)
    add_search = _add_search(sub, scan=True)
    add_search("-j", "--jobs", type=count, default=1, metavar="K", help="run points in K processes")
    add_search("--no-warm-start", dest="warm_start", action="store_false", help="start every point afresh")
    _add_output(sub, "save the scan with every result; a .csv or .json gets only the table")

    sub = command(
        "show",
        "describe a saved result, strategy or scan",
        "It also reads the checkpoint of a scan that is still running.",
        "run.npz --json",
        "run.npz --out convergence.png",
    )
    sub.add_argument("source", metavar="FILE", help="a file written by --out or by save()")
    _add_output(sub, "write a picture (.png, .pdf, .svg), a strategy's .dot, a scan's .csv, or else JSON")
    return parser
