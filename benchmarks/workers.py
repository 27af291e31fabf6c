"""The default `squall estimate` on two workers against one: the whole command, start-up and report included.

    python benchmarks/workers.py [--dsge-mod FOLDER] [--dask] [--two-only] [--serial-only] [OPTION ...]

The model is Smets-Wouters on its own data, or without `--dsge-mod` the small New Keynesian one. Other options go to
the command. The speed-up is in wall time, so it needs two idle cores. The machine's own ceiling is what two
independent processes gain side by side, which is below 2 where the cores share a physical one. On Linux the idle share
is also found from the processes' CPU time and states, which a busy machine disturbs much less.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import timing  # noqa: F401

# isort: split
from sampler_models import SHARED, small_nk, smets_wouters_file

SHORT = ["--draws", "64", "--burn-in", "20", "--starts", "2"]


class Timed(NamedTuple):
    seconds: float
    accounts: "Accounts"
    parameters: dict


def job(dsge_mod):
    if dsge_mod is None:
        return [SHARED / "reference/small_nk.mod", SHARED / "data/small_nk_us.csv"]
    return [smets_wouters_file(dsge_mod), SHARED / "data/sw2007_us.csv"]


class Accounts:
    """The CPU seconds of a process and its children, and the time that they would take on cores of their own."""

    def __init__(self, process):
        self.process, self.spent, self.seconds = process, {}, 0.0

    @property
    def cpu(self):
        return sum(self.spent.values())

    def update(self):
        """What was spent since the last call is shared among the processes that now run or wait for a core."""
        before, running = self.cpu, self._read(self.process)
        self.seconds += (self.cpu - before) / min(max(running, 1), 2)

    def _read(self, process):
        running = 0
        with suppress(OSError):
            self.spent[process] = int(Path(f"/proc/{process}/schedstat").read_text().split()[0]) / 1e9
            running += Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] == "R"
            for children in Path(f"/proc/{process}/task").glob("*/children"):
                running += sum(map(self._read, children.read_text().split()))
        return running

    def __str__(self):
        idle = 1 - self.cpu / (2 * self.seconds)
        return (
            f"by the accounts, {self.cpu:.1f} CPU s take {self.seconds:.1f} s on two cores, which are {idle:.1%} idle"
        )


def timed(arguments, *options, copies=1):
    """So many `copies` of the command, side by side."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "squall", "estimate", *arguments, *options, "--json", "--out"]
        printed, began = Path(folder, "printed"), time.perf_counter()
        with printed.open("w") as output:
            processes = [subprocess.Popen([*command, f"{folder}/{copy}"], stdout=output) for copy in range(copies)]
        accounts = Accounts(processes[0].pid)
        while any(process.poll() is None for process in processes):
            accounts.update()
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        if any(process.returncode for process in processes):
            sys.exit(f"This failed: {' '.join(map(str, command))}")
        return Timed(seconds, accounts, json.loads(printed.read_text())["parameters"] if copies == 1 else {})


def one_and_two(arguments, *options):
    """The runs on one worker and on two, after a short one that compiles."""
    timed(arguments, *SHORT)
    return [timed(arguments, *options, "--workers", count) for count in "12"]


def ceiling(arguments):
    """How much more work the machine does in two processes than in one."""
    alone, beside = (timed(arguments, *SHORT, "--workers", "1", copies=copies).seconds for copies in (1, 2))
    return 2 * alone / beside


def serial_work_of_smc():
    """The CPU time that no worker can share, on the small model."""
    from squall.inference.sampling import sample
    from squall.inference.workers.base import Executor

    shared, likelihood = [], small_nk()

    def watched(executor, function, batches):
        began = time.process_time()
        results = [function(executor.payload, batch) for batch in batches]
        shared.append(time.process_time() - began)
        return results

    sample(likelihood, particles=60, stages=3, workers=1)
    with mock.patch.object(Executor, "imap", watched), tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        count = sample(likelihood, particles=3000, checkpoint=folder, workers=1).evaluations
    print(
        f"SMC's serial work: {1e6 * (time.process_time() - began - sum(shared)) / count:.1f} microseconds a likelihood"
    )


def compare(title, run, alone):
    same = "identical" if run.parameters == alone.parameters else "DIFFERENT"
    print(f"{title}: {run.seconds:.1f} s, {alone.seconds / run.seconds:.2f} times as fast, {same} estimates")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--dsge-mod", type=Path)
    parser.add_argument("--dask", action="store_true", help="also run on a local Dask cluster of two workers")
    parser.add_argument("--two-only", action="store_true", help="only account for the idle share")
    parser.add_argument("--serial-only", action="store_true", help="only time what SMC cannot share")
    given, options = parser.parse_known_args()
    if given.serial_only:
        serial_work_of_smc()
        return
    model = job(given.dsge_mod)
    if given.two_only:
        two = timed(model, *options, "--workers", "2")
    else:
        alone, two = one_and_two(model, *options)
        print(f"one worker: {alone.seconds:.1f} s")
        compare("two workers", two, alone)
        print(f"the machine's ceiling: {ceiling(model):.2f}")
    if two.accounts.cpu:
        print(two.accounts)
    if given.dask and not given.two_only:
        from distributed import LocalCluster

        with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
            compare("Dask, two workers", timed(model, *options, "--scheduler", cluster.scheduler_address), alone)


if __name__ == "__main__":
    main()
