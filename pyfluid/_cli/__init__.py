"""The ``pyfluid`` command: its arguments, its output and its errors."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from pyfluid._cli import commands
from pyfluid._errors import ConvergenceError, ModelError, UnsupportedError
from pyfluid._extras import require
from pyfluid._files.model_file import load
from pyfluid._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pyfluid",
        description="Solve Markov fluid queues described in TOML or JSON files.",
        epilog="example: pyfluid size link.toml --loss 1e-9 --plot loss.png",
    )
    parser.add_argument("--version", action="version", version=f"pyfluid {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    sub = {}
    for run in (commands.solve, commands.transient, commands.delay, commands.passage, commands.size, commands.simulate):
        summary = (run.__doc__ or "").replace("%", "%%")  # argparse formats `help`, but not `description`
        sub[run.__name__] = command = choices.add_parser(run.__name__, help=summary, description=run.__doc__)
        command.add_argument("model", metavar="MODEL", help="a .toml or .json model file")
        command.add_argument("--json", action="store_true", help="print JSON, for programs")
        command.add_argument("--plot", metavar="FILE", help="also draw a picture (.png, .svg, .pdf); needs matplotlib")
        command.set_defaults(run=run)

    def option(names: str, flag: str, help: str, **settings: Any) -> None:
        settings.setdefault("type", float)
        for name in names.split():
            sub[name].add_argument(flag, help=help, **settings)

    option("solve transient simulate", "--levels", "levels x at which to give P(level > x)", nargs="+", metavar="X")
    option("transient", "--times", "the times", nargs="+", metavar="T", required=True)
    option("delay", "--times", "times t at which to give P(wait > t)", nargs="+", metavar="T")
    option("solve delay", "--probabilities", "give the value exceeded with each probability", nargs="+", metavar="P")
    option(
        "solve delay simulate",
        "--buffer",
        "the stage of a tandem or the priority class (default: the last)",
        type=int,
        metavar="K",
    )
    methods = "auto (default), doubling, projection, or crossings for a sum of flows of any size"
    option("solve", "--method", methods + "; also bessel or schur", type=str, default="auto")
    option("delay size", "--method", methods, type=str, default="auto")
    option(
        "transient passage simulate",
        "--initial-state",
        "a label, an index or 'stationary' (default: the first state)",
        type=str,
        metavar="STATE",
    )
    option("transient simulate", "--initial-level", "default: 0", default=0.0, metavar="X")
    option("passage", "--start", "the level at time 0", metavar="X", required=True)
    option("passage", "--target", "the level to reach: 0 for ruin or a blackout", metavar="X", required=True)
    option("passage", "--avoid", "a level that must not come first", metavar="X")
    option("passage", "--times", "times t at which to give P(it has come by t)", nargs="+", metavar="T")
    sub["passage"].add_argument("--strict", action="store_true", help="the level must go beyond the target")
    option(
        "size", "--shortage", "find the least capacity that fails to supply at most this fraction", metavar="FRACTION"
    )
    option("size", "--loss", "find the least capacity that loses at most this fraction", metavar="FRACTION")
    option(
        "size",
        "--probability",
        "find the least service rate that exceeds --delay or --level at most this often",
        metavar="P",
    )
    option("size", "--capacity", "with --loss, find the least service rate for a buffer of this size", metavar="X")
    option("size", "--delay", "the wait that --probability is about", metavar="T")
    option("size", "--level", "the level that --probability is about", metavar="X")
    option("simulate", "--horizon", "the length of each path (default: about 10,000 jumps)", metavar="T")
    option("simulate", "--paths", "default: 32", type=int, default=32, metavar="N")
    option("simulate", "--seed", "makes the run repeatable", type=int, metavar="N")
    return parser


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_for_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _readable(report: commands.Report) -> str:
    """Single values first, then each list of rows as a table."""
    single = {key.replace("_", " "): value for key, value in report.items() if not isinstance(value, list)}
    blocks = ["\n".join(f"{key:{max(map(len, single)) + 2}}{_cell(value)}" for key, value in single.items())]
    for name, rows in report.items():
        if isinstance(rows, list) and rows:
            cells = [[key.replace("_", " ") for key in rows[0]], *([_cell(v) for v in row.values()] for row in rows)]
            widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
            blocks.append("\n".join([name, *("".join(map(str.rjust, line, widths)) for line in cells)]))
    return "\n\n".join(blocks)


def _run(options: argparse.Namespace) -> str:
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained") if options.plot else None
    if figure and options.plot.rpartition(".")[2].lower() not in figure.canvas.get_supported_filetypes():
        raise ModelError(f"--plot {options.plot}: end the name in .png, .svg or .pdf")
    report = options.run(load(options.model), options, figure and figure.subplots())
    if figure:
        figure.savefig(options.plot, dpi=130)
    return json.dumps(_for_json(report), indent=2) if options.json else _readable(report)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(record=True, action="default") as caught:
            print(_run(options))
    except (ModelError, UnsupportedError, ConvergenceError, ImportError, OSError, MemoryError) as error:
        print("pyfluid: error:", *str(error).split() or ["out of memory"], file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    for warning in caught or ():
        print(f"pyfluid: warning: {warning.message}", file=sys.stderr)
    return 0
