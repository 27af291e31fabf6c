"""Timing shared by the benchmarks. Import it before NumPy: it holds BLAS to one thread."""

import os
import time

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[_name] = "1"


def cpu_seconds(work, *, rounds=5, least=0.2):
    """CPU seconds a call of `work`: after a warm-up, the median of `rounds` batches of at least `least` seconds."""
    work()
    batches = []
    for _ in range(rounds):
        calls, start = 0, time.process_time()
        while (spent := time.process_time() - start) < least:
            work()
            calls += 1
        batches.append(spent / calls)
    return sorted(batches)[rounds // 2]
