"""The measurements. Each yields rows: plain dictionaries, with times in seconds an instance."""

import functools
import statistics

import numpy as np

from experiments.benchmark import checks
from experiments.benchmark.instances import Instances
from experiments.benchmark.worker import LEAST_SECONDS, Worker, WorkerError, available_cores
from experiments.benchmark.workloads import WORKLOADS, take

CONTESTANTS = {
    "HiGHS": "highs:Cold",
    "HiGHS warm": "highs:Warm",
    "HiGHS warm primal": "highs:WarmPrimal",
    "HiGHS by piece": "highs:Pieces",
    "HiGHS lifted": "highs:Lifted",
    "Moreau": "conic:Moreau",
    "Moreau direct": "conic:MoreauDirect",
    "Clarabel": "conic:Clarabel",
    "MPAX": "jax_peers:Mpax",
    "linrax": "jax_peers:Linrax",
    "qpax": "jax_peers:Qpax",
    "SCIP": "scip:Scip",
}
BASELINES = {
    "lp": ["HiGHS"],
    "transport": ["Moreau", "Moreau direct", "Clarabel"],
    "parametric": ["HiGHS by piece"],
    "bilinear": ["HiGHS lifted"],
}
"""The fastest of these, in a short trial, is a workload's baseline."""
WARM_BASELINES = ["HiGHS warm", "HiGHS warm primal", "HiGHS"]
"""The same for LPs that differ only in their costs."""
PEERS = {
    "lp": ["MPAX", "linrax", "qpax", "Moreau"],
    "transport": ["Moreau", "Clarabel"],
    "bilinear": ["SCIP"],
}
GRADIENT_PEERS = {
    "lp": {"Moreau": "conic:MoreauGradient", "qpax": "jax_peers:QpaxGradient"},
    "transport": {"Moreau": "conic:MoreauGradient"},
}
SMALL_CALLS = {1: 16, 32: 4}
"""For each small batch, how many different ones are solved in turn. A warm solver must not see one twice."""
BASELINE_TOLERANCE = 1e-4
"""A baseline further than this from our checked answer was given another problem, and its time is void."""
GRADIENT_TOLERANCE = 1e-4
"""A central difference over a whole batch now and then steps across a change of support."""


def _joined(batches):
    """Answers of several batches as one. Paths differ in length, and are padded with their last point."""

    def join(name):
        arrays = [batch[name] for batch in batches]
        shape = np.max([array.shape for array in arrays], 0)
        widths = [[(0, 0)] + [(0, gap) for gap in (shape - array.shape)[1:]] for array in arrays]
        padding = {"constant_values": np.nan} if name in ("times", "objective") else {"mode": "edge"}
        return np.concatenate([np.pad(a, w, **padding) for a, w in zip(arrays, widths, strict=True)])

    return {name: join(name) for name in batches[0]}


def _calls(first, count, size):
    """Slices that cover `count` instances from `first` on, `size` a call."""
    size = min(size, count)
    return [slice(k, k + size) for k in range(first, first + count - size + 1, size)]


class Bench:
    """The workers and options of one run."""

    def __init__(self, options):
        self.options, self.cores = options, available_cores()
        self.workers, self.trials = {}, {}

    def worker(self, role, cores):
        """The process for a role. Only one at a time runs JAX, since it may need an accelerator to itself."""
        key = role, tuple(cores)
        for other, worker in self.workers.items():
            if other != key and "baseline" not in (role, other[0]):
                worker.close()
        limit = self.options.time_limit * (1 if role == "peer" else 10)
        return self.workers.setdefault(key, Worker(cores, limit))

    def close(self):
        for worker in self.workers.values():
            worker.close()

    @functools.lru_cache(maxsize=1)  # noqa: B019
    def problem(self, name):
        """A workload's problem, and the same as plain arrays."""
        workload = WORKLOADS[name]
        problem = workload.make(self.options.seed, min(workload.batch, self.options.max_batch))
        return problem, Instances.of(problem)

    def ours(self, cores):
        worker = self.worker("ours", self.cores[:cores])
        worker("call", "experiments.benchmark.ours:describe_device")
        return worker

    def device(self):
        return self.ours(1)("call", "experiments.benchmark.ours:describe_device")

    def trial(self, worker, contestant, instances, size):
        """A rough time an instance, from samples that grow until they can be timed."""
        count = 2
        while True:
            count = min(count, len(instances))
            calls = _calls(0, count, size)
            seconds = worker("load", contestant, [instances[call] for call in calls])
            if seconds < self.options.seconds:
                seconds = min(worker("time", 0), worker("time", 0))
            if seconds > self.options.seconds / 16 or count == len(instances):
                return seconds / calls[-1].stop
            count *= 4

    def fastest_baseline(self, name, instances, size):
        """The baseline's name, and how many instances it solves in the time allowed for a repeat."""
        if (name, size) not in self.trials:
            kind, worker = WORKLOADS[name].kind, self.worker("baseline", self.cores[:1])
            warm = kind == "lp" and self.problem(name)[1].varying() == {"c"}
            seconds, errors = {}, []
            for label in WARM_BASELINES if warm else BASELINES[kind]:
                try:
                    seconds[label] = self.trial(worker, CONTESTANTS[label], instances, size)
                except WorkerError as error:
                    errors.append(f"{label}: {error}")
            if not seconds:
                raise WorkerError("; ".join(errors))
            label = min(seconds, key=seconds.get)
            self.trials[name, size] = label, max(2, int(self.options.seconds / seconds[label]))
        return self.trials[name, size]

    def race(self, name, cores=1, size=None):
        """Us and the baseline in turn, on the same cores, with `size` instances a call."""
        kind, (problem, instances) = WORKLOADS[name].kind, self.problem(name)
        if size is not None and size >= len(instances):
            return
        calls = _calls(0, min(len(instances), size * SMALL_CALLS[size]), size) if size else [slice(None)]
        instances, ours = instances[: calls[-1].stop], self.ours(cores)
        count, size = len(instances), size or len(instances)
        first_pass = ours("load", "ours:Ours", [take(problem, call) for call in calls])
        answers = _joined(ours("read"))
        errors = checks.our_errors(kind, instances, answers)
        row = {"solver": "jaxsupport", "cores": cores, "batch": size, "steps": answers["steps"].mean()}
        row |= {"error": errors.max(), "wrong": int(np.sum(errors > checks.TOLERANCE))}
        if "times" in answers:
            instances = instances.replace(times=answers["times"])

        times, baseline_times = [], []
        try:
            label, share = self.fastest_baseline(name, instances, size)
            workers = [self.worker("baseline", [core]) for core in self.cores[: min(cores, count)]]
            share = _calls(0, min(share, count // len(workers)), size)[-1].stop
            for k, worker in enumerate(workers):
                worker("load", CONTESTANTS[label], [instances[c] for c in _calls(k * share, share, size)])
            for _ in range(self.options.repeats):
                times.append(ours("time") / count)
                for worker in workers:
                    worker.send("time")
                # Adding the rates credits the baseline with a perfect balance of its load.
                baseline_times.append(1 / sum(share / worker.receive() for worker in workers))
            theirs = _joined([batch for worker in workers for batch in worker("read")])
            sample = len(workers) * share
            errors = checks.peer_errors(kind, instances[:sample], theirs, answers["objective"][:sample])
            row |= {"baseline": label, "baseline_times": baseline_times, "sample": sample}
            row |= {"baseline_error": errors.max()}
            row["wrong"] += int(np.sum(theirs["solved"] & (errors > BASELINE_TOLERANCE)))
        except WorkerError as error:
            for core in self.cores[:cores]:
                self.worker("baseline", [core]).close()
            times = [ours("time") / count for _ in range(self.options.repeats)]
            row["note"] = f"no baseline: {error}"
        yield row | {"times": times, "first_call": first_pass - count * statistics.median(times)}

    def optimum(self, name, instances):
        """The objectives that peers are judged by: HiGHS's, or for transport ours once they are checked."""
        kind = WORKLOADS[name].kind
        if kind != "transport":
            worker = self.worker("baseline", self.cores[:1])
            worker("load", CONTESTANTS[BASELINES[kind][0]], [instances])
            return worker("read")[0]["objective"]
        worker = self.worker("peer", self.cores[:1])
        worker("load", "ours:Ours", [take(self.problem(name)[0], slice(len(instances)))])
        (answers,) = worker("read")
        if checks.our_errors(kind, instances, answers).max() > checks.TOLERANCE:
            raise WorkerError("no checked optimum to judge the peers by")
        return answers["objective"]

    def peer_sample(self, name):
        """The first instances, in one call: fewer of the large ones, on which peers take seconds."""
        instances = self.problem(name)[1]
        entries = instances.arrays.get("A", instances.arrays.get("gain"))[0].size
        return instances[: self.options.peer_batch or int(np.clip(40_000 // entries, 2, 32))]

    def peer(self, label, contestant, sample, judge):
        """One peer's row. `judge` turns its answers into errors."""
        worker, row = self.worker("peer", self.cores[:1]), {"solver": label, "batch": len(sample)}
        try:
            first_pass = worker("load", contestant, [sample])
            times = [worker("time")]
            while len(times) < self.options.repeats and sum(times) < 2 * self.options.seconds:
                times.append(worker("time"))
            (answers,) = worker("read")
        except WorkerError as error:
            return row | {"note": str(error).removeprefix("NotImplementedError: ")}
        errors = judge(answers)
        row |= {"times": [t / len(sample) for t in times], "first_call": max(0, first_pass - min(times))}
        row |= {"error": errors.max(), "median_error": np.median(errors)}
        return row | {"solved": int(answers["solved"].sum())}

    def peers(self, name, contestants=None):
        """Each peer on one core."""
        kind = WORKLOADS[name].kind
        if contestants is None:
            contestants = {label: CONTESTANTS[label] for label in PEERS.get(kind, [])}
        if contestants:
            sample = self.peer_sample(name)[: 4 if kind == "bilinear" else None]
            optimum = self.optimum(name, sample)
            judge = functools.partial(checks.peer_errors, kind, sample, optimum=optimum)
            yield from (self.peer(label, path, sample, judge) for label, path in contestants.items())

    def gradient_peers(self, name):
        """Each differentiable peer's forward and backward pass, on one core."""
        return self.peers(name, GRADIENT_PEERS.get(WORKLOADS[name].kind, {}))

    def gradient(self, name):
        """Solve plus gradient against solve, in turn, on one core."""
        (problem, instances), ours = self.problem(name), self.ours(1)
        batches, times, solve_times = [take(problem, slice(None))], [], []
        first_pass = ours("load", "ours:OursGradient", batches)
        (answers,) = ours("read")
        error = checks.relative(answers["slope"], answers["difference"])[0]
        for _ in range(self.options.repeats):
            times.append(ours("time") / len(instances))
            solve_times.append(ours("time", LEAST_SECONDS, "forward") / len(instances))
        row = {"solver": "jaxsupport", "batch": len(instances), "times": times, "solve_times": solve_times}
        row |= {"error": error, "wrong": int(not (answers["solved"][0] and error <= GRADIENT_TOLERANCE))}
        yield row | {"first_call": first_pass - len(instances) * statistics.median(times)}
