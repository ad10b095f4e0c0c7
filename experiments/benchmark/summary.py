"""The few figures of a run that the manual shows. `report` has them all."""

from statistics import median

from experiments.benchmark.report import RACE, micros, number, ratio, table
from experiments.benchmark.workloads import CLASSIC, FIELD, WORKLOADS

RESULTS = {
    "Workload": lambda row: row["workload"],
    "Size": RACE["size"],
    "Ours, µs": RACE["ours, µs"],
    "Best other solver": lambda row: row["baseline"],
    "Its time, µs": lambda row: micros(row["baseline_times"]),
    "Ratio": lambda row: number(ratio(row), digits=2),
    "First call, s": lambda row: f"{row['first_call']:.0f}" if row["first_call"] >= 0.5 else "",
}
GRADIENTS = {
    "Workload": RESULTS["Workload"],
    "With the gradient / without": lambda row: f"{ratio(row, 'times', 'solve_times'):.2f}",
}


def tables(rows):
    """Each table that the `rows` have something for, as Markdown."""
    sections = {row["section"]: [] for row in rows}
    for row in filter(lambda row: "times" in row, rows):
        sections[row["section"]].append(row)
    raced = sections.get("one-core", [])
    found = [
        *(table(RESULTS, [row for row in raced if row["workload"] in group]) for group in (FIELD, CLASSIC)),
        table(GRADIENTS, sections.get("gradient")),
        _peers(sections.get("peers", []), raced, "Solver"),
        _peers(sections.get("gradient-peers", []), sections.get("gradient", []), "Solver, with its gradient"),
    ]
    return list(filter(None, found))


def _peers(rows, our_rows, title):
    """A line for each solver and kind of problem."""
    ours, groups = {row["workload"]: median(row["times"]) for row in our_rows}, {}
    for row in filter(lambda row: row["workload"] in ours, rows):
        groups.setdefault((row["solver"], WORKLOADS[row["workload"]].kind), []).append(row)

    def slowness(group):
        values = sorted(median(row["times"]) / ours[row["workload"]] for row in group)
        return " to ".join(dict.fromkeys(number(value, digits=2) for value in (values[0], values[-1])))

    columns = {
        title: lambda group: group[0]["solver"],
        "Workloads": lambda group: ", ".join(row["workload"] for row in group),
        "Its time / ours": slowness,
        "Its worst error": lambda group: f"{max(row['error'] for row in group):.0e}",
    }
    return table(columns, groups.values())
