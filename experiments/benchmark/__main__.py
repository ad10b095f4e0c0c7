"""Time jaxsupport beside other solvers, check every answer, and print Markdown tables.

The main table and its chart alone:

    python -m experiments.benchmark --sections one-core --chart speed.png

A long run can be taken in parts, which --json merges:

    python -m experiments.benchmark --sections one-core all-cores --json results.json
    python -m experiments.benchmark --sections peers --json results.json
    python -m experiments.benchmark --sections --json results.json --chart speed.png

The exit code is 1 if an answer of ours is wrong or missing. Another solver's failure is only reported.
"""

import argparse
import contextlib
import fnmatch
import json
import sys
import time
from pathlib import Path

import jax

from experiments.benchmark import report, summary
from experiments.benchmark.measure import Bench
from experiments.benchmark.worker import WorkerError
from experiments.benchmark.workloads import CLASSIC, WORKLOADS

SECTIONS = {
    "one-core": Bench.race,
    "batch-32": lambda bench, name: bench.race(name, size=32),
    "batch-1": lambda bench, name: bench.race(name, size=1),
    "gradient": Bench.gradient,
    "all-cores": lambda bench, name: bench.race(name, cores=len(bench.cores)),
    "peers": Bench.peers,
    "gradient-peers": Bench.gradient_peers,
}
_SMALLER = ["dense-5x10", "dense-20x50", "battery", "shortest-path", "transport-10x20"]
DEFAULT_WORKLOADS = {
    "batch-32": list(CLASSIC),
    "batch-1": list(CLASSIC),
    "peers": [*_SMALLER, "dense-50x100", "knapsack-5x1000", "transport-30x60", "bilinear-*"],
    "gradient": [*_SMALLER, "parametric-*", "bilinear-*"],
    "gradient-peers": _SMALLER,
}
"""Where --workloads is not given, these sections skip some, to spare minutes of compiling."""


def positive(text):
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse(arguments):
    parser = argparse.ArgumentParser(
        "python -m experiments.benchmark", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add(
        "--workloads",
        nargs="+",
        metavar="NAME",
        help="names, or patterns such as 'dense-*':\n" + "\n".join(WORKLOADS),
    )
    add(
        "--sections",
        nargs="*",
        choices=SECTIONS,
        default=list(SECTIONS),
        metavar="NAME",
        help=", ".join(SECTIONS),
    )
    add("--seed", type=int, default=0)
    add("--repeats", type=positive, default=5)
    add("--max-batch", type=positive, default=sys.maxsize, metavar="N", help="cut every batch to N instances")
    add(
        "--seconds",
        type=float,
        default=0.4,
        help="the time of one repeat of a baseline, which sets its sample; ours may take 2.5 times that",
    )
    add(
        "--time-limit",
        type=float,
        default=20,
        metavar="SECONDS",
        help="for one call of a peer, compiling included",
    )
    add(
        "--peer-batch",
        type=positive,
        metavar="N",
        help="instances a call for peers (2 to 32; raise it on a GPU)",
    )
    add("--json", type=Path, metavar="FILE", help="save the rows, merged with those that FILE holds")
    add("--summary", action="store_true", help="print the manual's short tables, not the whole report")
    add("--chart", type=Path, metavar="FILE", help="draw the ratios")
    options = parser.parse_args(arguments)
    for pattern in options.workloads or []:
        if not fnmatch.filter(WORKLOADS, pattern):
            parser.error(f"no workload matches {pattern!r}; expected one of {', '.join(WORKLOADS)}")
    return options


def measured(bench, section, name):
    try:
        return list(SECTIONS[section](bench, name))
    except (FileNotFoundError, ModuleNotFoundError) as error:
        return [{"note": f"skipped: {error}"}]
    except WorkerError as error:
        return [{"note": str(error), "wrong": int("peers" not in section)}]


def save(rows, path):
    """A row to a line, with four digits of each figure."""
    rounded = json.loads(json.dumps(rows), parse_float=lambda text: float(f"{float(text):.4g}"))
    path.write_text("[\n" + ",\n".join(map(json.dumps, rounded)) + "\n]\n")


def main(arguments=None):
    options = parse(arguments)
    # This process only makes and checks the data. Any accelerator is left to the workers.
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    rows = json.loads(options.json.read_text()) if options.json and options.json.exists() else []
    with contextlib.closing(Bench(options)) as bench:
        if options.sections:
            machine = f"JAX's device: {bench.device()}. {report.describe_machine(len(bench.cores))}"
            machine += f" Seed {options.seed}."
        for section in filter(options.sections.__contains__, SECTIONS):
            patterns = options.workloads or DEFAULT_WORKLOADS.get(section, ["*"])
            for name in [name for name in WORKLOADS if any(fnmatch.fnmatch(name, p) for p in patterns)]:
                start, key = time.perf_counter(), {"section": section, "workload": name}
                new = [key | row | {"machine": machine} for row in measured(bench, section, name)]
                rows = [row for row in rows if not key.items() <= row.items()] + new
                rows.sort(key=lambda row: list(WORKLOADS).index(row["workload"]))
                if options.json:
                    save(rows, options.json)
                remarks = filter(None, map(report.remark, new))
                print(f"{section} {name}: {time.perf_counter() - start:.0f} s", *remarks, file=sys.stderr)
    print("\n\n".join(summary.tables(rows)) if options.summary else report.markdown(rows))
    if options.chart:
        report.chart(rows, options.chart)
    return int(any(row.get("wrong") for row in rows))


if __name__ == "__main__":
    sys.exit(main())
