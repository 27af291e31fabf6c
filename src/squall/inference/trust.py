"""How far a run can be trusted: its warnings, and how its posterior and its evidence were found.

Every page, printout and JSON object that is made from a run carries this, and so does an update of the run.
"""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from squall.inference.samplers.posterior import Posterior
from squall.inference.samplers.target import Target

INHERITED = "From the run that this one updates: "

_SAMPLERS = {
    "hamiltonian": "Hamiltonian Monte Carlo",
    "inversion": "Hamiltonian Monte Carlo with the shocks solved from the data",
    "smc": "sequential Monte Carlo",
    "metropolis": "Metropolis chains",
    "learning": "particle learning",
}
_LAPLACE = "Laplace's approximation"
_ESTIMATORS = {
    "bridge": "bridge sampling",
    "importance": "importance sampling",
    "tempering": "tempering",
    "geweke": "the modified harmonic mean",
    "laplace": _LAPLACE,
}
_UPDATES = {
    "posterior": "moved on from an earlier run's draws",
    "fit": "begun from a density fitted to an earlier run's draws",
}


@dataclass(frozen=True)
class Trust:
    """A run's `warnings`, and a sentence each on how its `posterior` and its `evidence` were found.

    `basis` is the second in a few words, to stand beside a number. It is `rough` if it has Laplace's approximation or
    a single start in it, either of which can be wrong by many log points with no diagnostic to show it.
    """

    warnings: tuple[str, ...]
    posterior: str
    evidence: str
    basis: str
    rough: bool

    @property
    def method(self) -> tuple[str, ...]:
        return self.posterior, self.evidence

    def as_json(self) -> dict[str, Any]:
        return {"warnings": list(self.warnings), "method": list(self.method)}


def trust(posterior: Posterior, target: Target | None = None) -> Trust:
    """The account of a posterior, from what every version has stored of it."""
    said, starts = posterior.diagnostics, _starts(posterior, target)
    if posterior.sampler == "mode":
        peak = "maximum of the likelihood" if posterior.log_evidence is None else "mode of the posterior"
        found = f"The estimates are the {peak}. Intervals and bands rest on a Gaussian approximation there"
    else:
        found = f"The posterior is {len(posterior.draws):,} draws by "
        found += _SAMPLERS.get(posterior.sampler, f"the {posterior.sampler} sampler")
    if said.get("updated_from") in _UPDATES:
        found += f", {_UPDATES[said['updated_from']]}"
    if posterior.settings.get("start_from") == "first-order":
        found += ", begun at the modes that those of order 1 lead to"
    if starts is not None:
        found += f", after a search for modes from {'one start' if starts == 1 else f'{starts} starts'}"
    if "inconsistent_share" in said:
        found += f". No regimes are consistent at {said['inconsistent_share']:.1%} of the draws around it"
        if "inconsistent_share_of_prior" in said:
            found += f", and at {said['inconsistent_share_of_prior']:.1%} of the prior's"
    if posterior.log_evidence is None:
        return Trust(posterior.warnings, f"{found}.", "There is no evidence without priors.", "", False)
    method = said.get("evidence_method")
    basis = _ESTIMATORS.get(method, str(method)) if method else _SAMPLERS.get(posterior.sampler, posterior.sampler)
    if said.get("earlier_evidence_method") == "laplace":
        basis += f" from an earlier run's {_LAPLACE}"
    error = said.get("log_evidence_error") if _LAPLACE not in basis else None
    evidence = f"The log evidence is by {basis}" + (f", with a standard error of {error:.2g}." if error else ".")
    return Trust(
        posterior.warnings,
        f"{found}.",
        evidence,
        basis + ", one start" * (starts == 1),
        starts == 1 or _LAPLACE in basis,
    )


def together(runs: Mapping[str, Trust]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The warnings and the methods of some runs. If there are several, each sentence says of which run it is."""
    named = {(f"'{name}': " if len(runs) > 1 else ""): account for name, account in runs.items()}
    return (
        tuple(name + warning for name, account in named.items() for warning in account.warnings),
        tuple(name + " ".join(account.method) for name, account in named.items()),
    )


def with_warnings(shown: str, warnings: Iterable[str], *, as_html: bool = False) -> str:
    """How a result is displayed in Python, with its run's warnings below."""
    lines = [f"Warning: {warning}" for warning in warnings]
    return "\n".join([shown, *(f"<p>{html.escape(line)}</p>" if as_html else line for line in lines)])


def inheritance(earlier: Posterior, old: Target, origin: str, method: str | None) -> tuple[list[str], dict[str, Any]]:
    """The warnings and diagnostics that an update takes over. `method` is that of its own evidence.

    An update that is sampled afresh from the `origin` "modes" has none of the earlier draws in it. It repeats the
    earlier run's own warnings, but not those that were inherited there, which would pile up quarter by quarter.
    """
    afresh, said = origin == "modes", earlier.diagnostics
    own = [INHERITED + warning for warning in earlier.warnings if not warning.startswith(INHERITED)]
    older = [] if afresh else [warning for warning in earlier.warnings if warning.startswith(INHERITED)]
    diagnostics: dict[str, Any] = {}
    if not afresh and _starts(earlier, old) == 1:
        diagnostics["earlier_starts"] = 1
    if (origin, method) == ("posterior", "tempering"):  # which multiplies the earlier evidence
        diagnostics["earlier_evidence_method"] = said.get("earlier_evidence_method") or said.get("evidence_method")
    return list(dict.fromkeys([*own, *older])), diagnostics


def _starts(posterior: Posterior, target: Target | None) -> int | None:
    """From how many points the modes were sought. None if they were not, or from the default of several."""
    settings, said = posterior.settings, posterior.diagnostics
    if counted := said.get("starts") or said.get("earlier_starts"):
        return int(counted)
    searched = posterior.sampler in ("mode", "metropolis") or settings.get("start_from") in ("modes", "first-order")
    starts = settings.get("starts") or (1 if target is not None and target.streams else None)
    return starts + len(settings.get("start_values") or ()) if searched and starts else None
