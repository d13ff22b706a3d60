"""The `qmetro-graph` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from qmetro_graph._model.errors import QMetroError
from qmetro_graph._model.limits import memory_limit, set_memory_limit
from qmetro_graph._scan.job import explain

from .commands import COMMANDS
from .output import FAILED, INTERRUPTED, USAGE, check_out, deliver
from .parser import UsageError, make_parser


def _say(kind: str, message: object) -> None:
    print(f"qmetro-graph: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _run(argv: Sequence[str]) -> int:
    parser = make_parser()
    if not argv:
        parser.print_help(sys.stderr)
        return USAGE
    args = parser.parse_args(argv)
    if args.memory_limit is not None:
        set_memory_limit(args.memory_limit * 1e9)
    check_out(args)
    report = COMMANDS[args.command](args)
    deliver(report, args)
    return report.status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Errors and warnings take one line each, on stderr."""
    limit = memory_limit()
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every console has a θ.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return _run(sys.argv[1:] if argv is None else argv)
        except UsageError as error:
            _say("error", error)
            return USAGE
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return INTERRUPTED
        except BrokenPipeError:  # The reader, such as `head`, has had enough; keep Python's last flush quiet.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except (QMetroError, OSError) as error:
            message = str(error).replace("qmetro_graph.set_memory_limit(bytes)", "--memory-limit GB")
            _say("error", message)
            return FAILED
        except MemoryError:
            _say("error", "the machine ran out of memory; try fewer uses or smaller dimensions")
            return FAILED
        except Exception as error:
            if sys.flags.dev_mode:
                raise
            _say("error", f"unexpected {explain(error)} (PYTHONDEVMODE=1 shows the traceback)")
            return FAILED
        finally:
            set_memory_limit(limit)
