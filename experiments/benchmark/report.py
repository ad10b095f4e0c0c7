"""Rows as Markdown tables, and as a chart."""

import importlib.metadata
import platform
import re
from pathlib import Path
from statistics import median

PACKAGES = [
    "jaxsupport",
    "jax",
    "numpy",
    "highspy",
    "swiglpk",
    "daqp",
    "pot",
    "scipy",
    "moreau",
    "clarabel",
    "mpax",
    "linrax",
    "qpax",
    "pyscipopt",
]


def describe_machine(cores):
    """The processor and the versions."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor()
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        try:
            versions.append(f"{package} {importlib.metadata.version(package)}")
        except importlib.metadata.PackageNotFoundError:
            versions.append(f"{package} not installed")
    return f"Processor: {processor} ({platform.machine()}), {cores} cores. " + ", ".join(versions) + "."


def number(value, digits=3):
    """So many significant digits, or a whole number, with no exponent."""
    return f"{value:,.0f}" if value >= 10 ** (digits - 1) - 0.05 else f"{value:#.{digits}g}".rstrip(".")


def micros(times):
    return number(1e6 * median(times))


def ratio(row, above="baseline_times", below="times"):
    return median(row[above]) / median(row[below])


def _range(row, above="baseline_times", below="times"):
    """The least and the largest ratio of two times that were taken in turn."""
    ratios = [a / b for a, b in zip(row[above], row[below], strict=True)]
    return min(ratios), max(ratios)


def _spread(row, *names):
    return "**{}** ({} to {})".format(*map(number, (ratio(row, *names), *_range(row, *names))))


RACE = {
    "size": lambda row: "{:,} x {:,}".format(*row["size"]),
    "batch": lambda row: f"{row['batch']:,}",
    "ours, µs": lambda row: micros(row["times"]),
    "baseline": lambda row: f"{row['baseline']}, on {row['sample']:,}",
    "baseline, µs": lambda row: micros(row["baseline_times"]),
    "ratio": _spread,
    "first call, s": lambda row: f"{row['first_call']:.1f}",
    "steps": lambda row: f"{row['steps']:.1f}",
    "our error": lambda row: f"{row['error']:.0e}",
    "baseline's error": lambda row: f"{row['baseline_error']:.0e}",
}
# A small batch may reuse what the full one compiled.
SMALL = {name: column for name, column in RACE.items() if name != "first call, s"}
PEER = {
    "solver": lambda row: row["solver"],
    "batch": RACE["batch"],
    "µs": RACE["ours, µs"],
    "times ours": lambda row: number(median(row["times"]) / median(row["our_times"])),
    "first call, s": RACE["first call, s"],
    "says solved": lambda row: f"{row['solved']} of {row['batch']}",
    "median error": lambda row: f"{row['median_error']:.0e}",
    "worst error": RACE["our error"],
}
GRADIENT = {
    "batch": RACE["batch"],
    "solve, µs": lambda row: micros(row["solve_times"]),
    "with gradient, µs": RACE["ours, µs"],
    "ratio": lambda row: _spread(row, "times", "solve_times"),
    "first call, s": RACE["first call, s"],
    "against a central difference": RACE["our error"],
}
TABLES = {
    "one-core": ("Full batch, one core", RACE),
    "all-cores": ("Full batch, all cores (the baseline runs a process on each)", RACE),
    "batch-32": ("32 instances a call, one core", SMALL),
    "batch-1": ("One instance a call, one core", SMALL),
    "peers": ("Other solvers at their default tolerances, one core", PEER),
    "gradient": ("Solve plus gradient with respect to every input, both under jit, one core", GRADIENT),
    "gradient-peers": ("Other solvers' forward plus backward pass, one core", PEER),
}
LEGEND = (
    "Times are medians, in microseconds an instance, in float64. A ratio is that of the medians, "
    "with the range of the repeats. The baseline is the fastest candidate that agrees, timed on the stated "
    "number of first instances. The first call is the time to trace and compile. An error is the larger of "
    "the relative violation and the relative distance from the optimum; ours is the worst of all instances."
)


def _cell(column, row):
    try:
        return column(row)
    except KeyError:  # The solver failed, or the section that it is compared with was not run.
        return ""


def remark(row):
    """What went wrong in a row, if anything."""
    wrong = f"{row['wrong']} WRONG" if row.get("wrong") else ""
    return "; ".join(filter(None, [wrong, row.get("note")])).replace("|", "/")


def table(columns, rows):
    """A Markdown table, or nothing if there are no rows."""
    lines = [f"| {' | '.join(_cell(column, row) for column in columns.values())} |" for row in rows or []]
    return "\n".join([f"| {' | '.join(columns)} |", "|---" * len(columns) + "|", *lines] if lines else [])


def markdown(rows):
    """The whole report."""
    ours = {(row["section"], row["workload"]): row["times"] for row in rows if "times" in row}
    compared_with = {"peers": "one-core", "gradient-peers": "gradient"}

    def beside_ours(row):
        key = compared_with.get(row["section"]), row["workload"]
        return row | ({"our_times": ours[key]} if key in ours else {})

    parts = [*dict.fromkeys(row["machine"] for row in rows), LEGEND]
    for section, (title, columns) in TABLES.items():
        if chosen := [beside_ours(row) for row in rows if row["section"] == section]:
            columns = {"workload": lambda row: row["workload"]} | columns
            columns |= {"note": remark} if any(map(remark, chosen)) else {}
            parts += [f"### {title}", table(columns, chosen)]
    return "\n\n".join(parts)


def chart(rows, path):
    """Each workload's ratios and their ranges, on a logarithmic axis."""
    from matplotlib.figure import Figure

    rows = [row for row in rows if "baseline_times" in row]
    names = list(dict.fromkeys(row["workload"] for row in rows))
    figure = Figure(figsize=(7.5, 1.6 + 0.24 * len(names)), layout="constrained")
    axes = figure.subplots()
    series = {"one-core": "full batch, one core", "all-cores": "full batch, all cores"}
    series |= {"batch-32": "32 a call", "batch-1": "1 a call"}
    series = {
        section: label for section, label in series.items() if any(r["section"] == section for r in rows)
    }
    for k, (section, label) in enumerate(series.items()):
        chosen = [row for row in rows if row["section"] == section]
        heights = [names.index(row["workload"]) + 0.16 * (k - (len(series) - 1) / 2) for row in chosen]
        axes.hlines(heights, *zip(*map(_range, chosen), strict=True), color=f"C{k}", linewidth=1)
        axes.plot(list(map(ratio, chosen)), heights, "osD^"[k], color=f"C{k}", markersize=4, label=label)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="the best other solver's time / ours (right of the line, ours is faster)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)
