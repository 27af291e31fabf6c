"""The report of a solved model: what a user of Dynare's `stoch_simul` expects."""

from squall.analysis.results import Results
from squall.report.constraint_sections import simulation_parts
from squall.report.labels import counted, label, listed, with_names
from squall.report.parts import Part, Report, Section, Table, Text
from squall.report.sections import Provenance, moments_parts, provenance_section, responses_section, variance_parts
from squall.report.symbols import typeset
from squall.solve.solution import Solution

_RESPONSE_PANELS = 400
_MOST_TERMS, _MOST_RULES = 100, 60


def solution_report(solution: Solution, results: Results, provenance: Provenance | None = None) -> Report:
    """The steady state, decision rules, moments, variance decomposition and responses."""
    model = solution.model
    units = "logs" if solution.logarithmic else "each variable's own units"
    steady = with_names(model, solution.steady_state.rename_axis("variable").to_frame())
    values = solution.params[model.summary().index].rename_axis("parameter").to_frame()
    moments = moments_parts(model, results)
    if results.moments is not None:
        moments.append(Table("Correlations", with_names(model, results.moments.correlations), decimals=2))
    sections = [
        Section("Steady state", [Table("Deterministic steady state", steady, digits=5)]),
        Section("Simulations", simulation_parts(model, results.simulations)),
        responses_section(model, results, panels=_RESPONSE_PANELS, units=units),
        Section("Variance decomposition", variance_parts(model, results)),
        Section("Moments", moments),
        Section("Decision rules", _rules(solution, results, units)),
        Section("Parameters", [Table("Parameter values", with_names(model, values), digits=5)] if len(values) else []),
        provenance_section(provenance, results.notes),
    ]
    return Report(f"Solution of {model.name}", _opening(solution, results), sections, typeset=typeset(model))


def _opening(solution: Solution, results: Results) -> list[Text]:
    model = solution.model
    size = f"{counted(len(model.variables), 'variable')} and {counted(len(model.shocks), 'shock')}"
    found = [f"The model has {size}, and a unique stable solution. It is solved to order {solution.order}."]
    if results.moments is not None and len(
        drifting := results.moments.summary.index[results.moments.summary["sd"].isna()]
    ):
        found.append(f"A unit root leaves these without moments: {listed([label(model, name) for name in drifting])}.")
    shares = results.variance_decomposition
    if shares is not None and len(shares := shares.loc["unconditional"].dropna()) and shares.shape[1] > 1:
        leaders = shares.idxmax(axis=1).value_counts()
        found.append(
            f"The main source of variance is {label(model, leaders.index[0])}, for {leaders.iloc[0]} of the "
            f"{counted(len(shares), 'variable')} decomposed."
        )
    return [Text(sentence) for sentence in found]


def _rules(solution: Solution, results: Results, units: str) -> list[Part]:
    rules = solution.decision_rules
    names = rules.columns[:_MOST_RULES] if results.moments is None else results.moments.summary.index
    shown = rules[list(names)].iloc[:_MOST_TERMS].rename_axis("term")
    note = f"Each column is a variable, in {units}. Lagged variables are deviations from the steady state."
    if solution.order == 2:
        note += ' "a,b" is the product of a and b, and the constant includes the correction for risk.'
    if shown.shape != rules.shape:
        note += f" Shown: {len(shown)} of {len(rules)} terms, for {shown.shape[1]} of {rules.shape[1]} variables."
        note += " `Solution.decision_rules` has them all."
    return [Table("Policy and transition functions", shown, note, decimals=6)]
