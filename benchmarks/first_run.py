"""The wall time of `squall demo` in a new installation, which needs two idle cores.

    python benchmarks/first_run.py

Compiled kernels and matplotlib's list of fonts go into empty folders, so that neither is found. Each line of progress
is printed with the time at which it came.
"""

import os
import subprocess
import sys
import tempfile
import time

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        empty = {"NUMBA_CACHE_DIR": f"{folder}/kernels", "MPLCONFIGDIR": f"{folder}/fonts"}
        command, began = [sys.executable, "-m", "squall", "demo", "--out", f"{folder}/run"], time.perf_counter()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(command, env=os.environ | empty, **pipes) as process:
            for line in process.stdout:
                print(f"{time.perf_counter() - began:5.1f}  {line}", end="", flush=True)
        spent = os.times()
        cpu = spent.children_user + spent.children_system
        print(
            f"\nThe first demo took {time.perf_counter() - began:.1f} s, and {cpu:.0f} CPU seconds. The goal is 45 s."
        )
    sys.exit(process.returncode)
