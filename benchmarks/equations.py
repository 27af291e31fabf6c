"""How time and memory grow with the number of equations.

    python benchmarks/equations.py [EQUATIONS ...]

The model is a ring of economies with capital, habits and sticky prices, each of which buys from its neighbour, so
that no part can be solved alone. Each size runs in a process of its own, for its peak memory.
"""

import json
import math
import subprocess
import sys
import time

from timing import cpu_seconds

VARIABLES = [
    "c", "k", "n", "y", "w", "rk", "q", "inv", "lam", "mc", "infl", "rate", "real", "z", "b", "g", "exports", "adjust",
    "dy", "dc", "dinv", "dw", "share",
]  # fmt: skip

# `@` stands for an economy's number and `&` for its neighbour's.
ECONOMY = """
lam@ = exp(b@)/(c@ - habit*c@(-1)); w@*lam@ = psi*n@; y@ = exp(z@)*k@(-1)^alpha*n@^(1 - alpha);
w@ = mc@*(1 - alpha)*y@/n@; rk@ = mc@*alpha*y@/k@(-1); adjust@ = phi/2*(inv@/k@(-1) - delta)^2;
k@ = (1 - delta - adjust@)*k@(-1) + inv@; 1 = q@*(1 - phi*(inv@/k@(-1) - delta));
q@ = beta*lam@(+1)/lam@*(rk@(+1) + (1 - delta)*q@(+1)); 1 = beta*lam@(+1)/lam@*real@; real@ = rate@/infl@(+1);
kappa*infl@*(infl@ - 1) = 6*mc@ - 5 + beta*kappa*infl@(+1)*(infl@(+1) - 1);
log(beta*rate@) = (0.6 + @/500)*log(beta*rate@(-1)) + 0.7*log(infl@) + e_m@;
exports@ = 0.1*y&; y@ = c@ + inv@ + exports@ + 0.1*exp(g@)*y@; share@ = w@*n@/y@;
z@ = (0.95 - @/500)*z@(-1) + e_z@; b@ = 0.7*b@(-1) + e_b@; g@ = 0.9*g@(-1) + e_g@;
dy@ = log(y@/y@(-1)); dc@ = log(c@/c@(-1)); dinv@ = log(inv@/inv@(-1)); dw@ = log(w@/w@(-1));
"""
GUESS = """
c@ = 0.6; k@ = 8; n@ = 0.35; y@ = 1; w@ = 1.6; rk@ = 0.035; q@ = 1; inv@ = 0.2; lam@ = 4; mc@ = 0.8; infl@ = 1;
rate@ = 1.01; real@ = 1.01; exports@ = 0.1;
"""
SHOCKS = "var e_z@; stderr 0.01; var e_b@; stderr 0.01; var e_g@; stderr 0.01; var e_m@; stderr 0.002;"


def ring(economies):
    def each(text):
        return " ".join(text.replace("@", str(i)).replace("&", str((i + 1) % economies)) for i in range(economies))

    return f"""
        var {each(" ".join(f"{name}@" for name in VARIABLES))}; varexo {each("e_z@ e_b@ e_g@ e_m@")};
        parameters alpha beta delta habit psi phi kappa;
        alpha = 0.33; beta = 0.99; delta = 0.025; habit = 0.6; psi = 18; phi = 5; kappa = 60;
        model; {each(ECONOMY)} end; initval; {each(GUESS)} end; shocks; {each(SHOCKS)} end;
    """


def peak_megabytes():
    if sys.platform == "win32":
        return math.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(equations):
    from squall.solve.model import loads

    model = loads(ring(max(1, round(equations / len(VARIABLES)))))
    values, rows, since = model.vector({"habit": 0.65}), [], 0.0
    works = {
        "order 1": lambda: model.system(values, 1),
        "order 2": lambda: model.system(values, 2),
        "Hessians": lambda: model.system(values, 2).curvature.hessians,
    }
    for name, work in works.items():
        work()
        first = time.process_time() - since
        rows.append([len(model.variables), name, first, cpu_seconds(work, rounds=3), peak_megabytes()])
        since = time.process_time()
    return rows


def main(sizes):
    def run(size):
        command = [sys.executable, __file__, "--measure", str(size)]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)

    run(sizes[0])  # compiles the kernels
    results = [run(size) for size in sizes]
    print("first: start-up, loading and one solution at order 1; compiling and one solution at order 2")
    print("again: steady state and solution at new parameters; power: its growth from the first size")
    print("Hessians: order 2 with those of every variable formed, of which a likelihood needs only some")
    print(f"{'equations':>9} {'work':>8} {'first, s':>9} {'again, ms':>10} {'power':>6} {'peak MB':>8}")
    for position in range(len(results[0])):
        smallest, _, _, base, _ = results[0][position]
        for size, work, first, again, peak in (rows[position] for rows in results):
            power = f"{math.log(again / base, size / smallest):.2f}" if size != smallest else ""
            print(f"{size:9d} {work:>8} {first:9.2f} {1000 * again:10.2f} {power:>6} {peak:8.0f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(int(sys.argv[2]))))
    else:
        main([int(size) for size in sys.argv[1:]] or [46, 299, 460])
