"""How the time and memory of reading a model grow with its size, and the time to load and solve 300 equations.

Usage: python benchmarks/language_growth.py

The model is a ring of real business cycle economies with five equations each, written with the macro processor.
"""

import os
import subprocess
import sys
import time
import tracemalloc

from timing import cpu_seconds

from squall.language.reader import read_text

RING = """
parameters alpha beta delta rho;
alpha = 0.33; beta = 0.99; delta = 0.025; rho = 0.9;
@#for i in 1:n
  var c@{i} k@{i} y@{i} r@{i} a@{i};
  varexo e@{i};
@#endfor
model;
@#for i in 1:n
  1/c@{i} = beta/c@{i}(+1)*(1 + r@{i}(+1) - delta);
  y@{i} = exp(a@{i})*k@{i}(-1)^alpha;
  r@{i} = alpha*y@{i}/k@{i}(-1);
  k@{i} = y@{i} - c@{i} + (1 - delta)*k@{i}(-1);
  a@{i} = rho*a@{i}(-1) + 0.05*a@{mod(i, n) + 1}(-1) + e@{i};
@#endfor
end;
initval;
@#for i in 1:n
  c@{i} = 2; k@{i} = 28; y@{i} = 3; r@{i} = 0.035;
@#endfor
end;
shocks;
@#for i in 1:n
  var e@{i}; stderr 0.01;
@#endfor
end;
"""


def reading(equations):
    """CPU seconds and the peak of Python's allocations, in MB."""

    def read():
        return read_text(RING, defines={"n": equations // 5})

    seconds = cpu_seconds(read, rounds=3, least=0.1)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main():
    print("equations  CPU s  ms an equation  MB  kB an equation")
    for equations in (50, 500, 5000):
        seconds, megabytes = reading(equations)
        each = 1e3 / equations
        print(f"{equations:9} {seconds:6.3f} {seconds * each:15.2f} {megabytes:4.1f} {megabytes * each:14.1f}")
    script = "import sys, squall; squall.loads(sys.stdin.read(), defines={'n': 60}).solve(order=1)"
    for _ in range(2):  # the first run may compile kernels
        before, start = os.times(), time.perf_counter()
        subprocess.run([sys.executable, "-c", script], input=RING, text=True, check=True)
    spent = sum(os.times()[2:4]) - sum(before[2:4])
    elapsed = time.perf_counter() - start
    print(f"300 equations, from starting Python to the solution at order 1: {spent:.1f} CPU s, {elapsed:.1f} s in all")


if __name__ == "__main__":
    main()
