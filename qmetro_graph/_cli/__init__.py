"""The `qmetro-graph` command."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from qmetro_graph._engine.scan.job import explain
from qmetro_graph._model.errors import QMetroError
from qmetro_graph._model.limits import memory_limit, set_memory_limit

from .advice import in_options
from .commands import COMMANDS
from .output import FAILED, INTERRUPTED, USAGE, check_out, deliver
from .parser import UsageError, make_parser


def _run(argv: Sequence[str], args: Namespace) -> int:
    parser = make_parser()
    if not argv:
        parser.print_help(sys.stderr)
        return USAGE
    parser.parse_args(argv, args)
    if args.memory_limit is not None:
        set_memory_limit(args.memory_limit * 1e9)
    check_out(args)
    report = COMMANDS[args.command](args)
    deliver(report, args)
    return report.status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Errors and warnings take one line each, on stderr."""
    limit, args = memory_limit(), Namespace()

    def say(kind: str, message: object) -> None:
        print(f"qmetro-graph: {kind}: {in_options(' '.join(str(message).split()), args)}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every console has a θ.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            return _run(sys.argv[1:] if argv is None else argv, args)
        except UsageError as error:
            say("error", error)
            return USAGE
        except KeyboardInterrupt:
            say("error", "interrupted")
            return INTERRUPTED
        except BrokenPipeError:  # The reader, such as `head`, has had enough; keep Python's last flush quiet.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except (QMetroError, OSError) as error:
            say("error", error)
            return FAILED
        except MemoryError:
            say("error", "the machine ran out of memory; try fewer uses or smaller dimensions")
            return FAILED
        except Exception as error:
            if sys.flags.dev_mode:
                raise
            say("error", f"unexpected {explain(error)} (PYTHONDEVMODE=1 shows the traceback)")
            return FAILED
        finally:
            set_memory_limit(limit)
