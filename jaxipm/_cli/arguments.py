"""The command's options."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jaxipm

DEFAULT_REPORT = Path("jaxipm-report.md")
EXIT_CODES = (
    "exit codes: 0 every problem solved; 1 some problem undecided, infeasible, unbounded or not "
    "convex; 2 a bad file or option"
)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    top = argparse.ArgumentParser(prog="jaxipm", description=jaxipm.__doc__, epilog=EXIT_CODES)
    top.add_argument("--version", action="version", version=f"jaxipm {jaxipm.__version__}")
    top.set_defaults(float32=False)
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> Callable[..., Any]:
        return commands.add_parser(
            name, help=summary, description=summary, epilog=EXIT_CODES, allow_abbrev=False
        ).add_argument

    share = _checked(float, lambda value: 0 < value < 1, "a number between 0 and 1")
    count = _checked(int, lambda value: value >= 0, "a whole number, at least 0")
    factor = _checked(float, lambda value: 0 < value <= 1e4, "a number above 0, up to 10000")

    add = command("solve", "solve LPs and QPs from MPS or LP files, compressed or not, in float64")
    add("files", nargs="+", type=Path, metavar="FILE")
    add("--relax", action="store_true", help="treat integer variables as continuous")
    add("--vertex", action="store_true", help="return an exact vertex, or name a small conflict")
    add("--ranging", action="store_true", help="also say how far each cost and limit can move")
    add("--json", action="store_true", help="print one JSON object for each file, a line each")
    add("--csv", type=Path, metavar="PATH", help="write the values and duals by name")
    add("--plot", type=Path, metavar="PATH", help="draw the convergence, to a .png, .svg or .pdf")
    add("--log", action="store_true", help="list the iterations, on standard error")
    add("--method", choices=["predictor-corrector", "full-step"], default="predictor-corrector")
    add(
        "--direction",
        metavar="NAME[:Q]",
        help="power:Q, classical, darvay, square, half_power:Q or peng:Q (default: power:2)",
    )
    add("--theta", type=share, help="the share by which full-step shrinks mu")
    add("--tol", type=share, help="the relative accuracy (default: 1e-8)")
    add("--maxiter", type=count, help="the most iterations for each file")

    command("demo", "solve thousands of LPs in one call, and differentiate one")

    add = command("bench", "time the standard workloads on this machine, and check the answers")
    add("workloads", nargs="*", metavar="NAME", help="tiny, small, medium, tall, grid5 or grid12")
    add("--float32", action="store_true", help="solve in float32, as a TPU needs")
    add("--scale", type=factor, default=1, help="multiply each batch's size, to fill a GPU")
    add(
        "--report",
        nargs="?",
        type=Path,
        const=DEFAULT_REPORT,
        metavar="PATH",
        help="in under five minutes, check and time both back ends on this machine's device, "
        f"beside its CPU, and write a report (default: {DEFAULT_REPORT})",
    )
    add("--quick", action="store_true", help="with --report: only a few tiny problems")

    arguments, unknown = top.parse_known_args(argv)
    if unknown:  # The command's own usage lists the options that were meant.
        commands.choices[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}")
    return arguments


def _checked(
    convert: Callable[[str], Any], valid: Callable[[Any], bool], expected: str
) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if valid(value := convert(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}")

    return read
