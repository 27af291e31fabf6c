"""Puts what the statements said together as a `ModelFile`, and checks that it is complete."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NoReturn

import symengine as se

from squall.errors import ModelError, Place, SolutionError, suggest
from squall.language.declarations import Kind
from squall.language.estimated import Subject
from squall.language.interpreter import Interpreter
from squall.language.routines import PriorRestrictionsFile, Renamed, SteadyStateFile
from squall.language.steady_state import ALTERNATIVES
from squall.language.system import build_system, check_square
from squall.language.workspace import Known, Unknown
from squall.matlab.limits import Exceeded
from squall.matlab.translation import translate
from squall.model.equations import Constraint, Equation, Equations, ModelFile, prior_inputs, substitute, timed
from squall.model.routine import Assignment, Routine, inputs_of
from squall.model.specification import TIME
from squall.priors import Estimated
from squall.shocks.dated_scales import DatedScales


class Assembly:
    """`steady_state_file` names a `_steadystate.m` that the text mentions and does not hold."""

    def __init__(self, file: Interpreter, steady_state_file: str | None) -> None:
        self._file, self._declarations, self._calibration = file, file.declarations, file.calibration
        self._steady_state_file = None if file.steady_state.steps else steady_state_file
        self._shocks, self._observables = file.declarations.of(Kind.SHOCK), tuple(file.declarations.observables)
        self._parameters = file.declarations.of(Kind.PARAMETER, Kind.DETERMINISTIC)
        self.notices: list[str] = []
        self._changes: dict[se.Symbol, se.Basic] = {}
        self._used: set[se.Symbol] = set()
        self._names = self._parameter_names()

    def _parameter_names(self) -> dict[str, str]:
        """A parameter that has the name of a shock's moment, such as `stderr_e`, makes way for it."""
        random = {*self._shocks, *self._observables}
        names = {}
        for name in self._parameters:
            kind, _, rest = name.partition("_")
            pairs = ((rest[:cut], rest[cut + 1 :]) for cut, letter in enumerate(rest) if letter == "_")
            taken = (kind == "stderr" and rest in random) or (kind == "corr" and any(map(random.issuperset, pairs)))
            names[name] = name
            while taken and names[name] in self._declarations.kinds:
                names[name] += "_"
            if taken:
                self._changes[timed(name)] = timed(names[name])
        return names

    def _final(self, expression: se.Basic) -> se.Basic:
        """The expression with the final names of its parameters, which are noted as used."""
        expression = substitute(expression, self._changes)
        self._used |= expression.free_symbols
        return expression

    def model_file(self, name: str, source: str) -> ModelFile:
        file, declarations, laws = self._file, self._declarations, self._file.laws
        for observable in self._observables:
            if declarations.kinds.get(observable) is not Kind.VARIABLE:
                raise ModelError(f"the observed '{observable}' is no longer a variable", "Remove it from 'varobs'.")
        values, covariances = self._given_values()
        estimated = tuple(self._estimated(values))
        values |= {entry.name: entry.initial for entry in estimated if entry.name not in values}
        equations = self._equations(values)
        scales = tuple(replace(scale, size=self._final(scale.size)) for scale in laws.scales)
        if large := laws.large_shocks:
            overrides = tuple((dates, self._final(probability)) for dates, probability in large.overrides)
            large = replace(large, probability=self._final(large.probability), overrides=overrides)
        labels = [
            {self._names.get(key, key): label for key, label in store.items() if key in declarations.kinds}
            for store in (declarations.long_names, declarations.tex_names)
        ]
        return ModelFile(
            name=name,
            variables=declarations.of(Kind.VARIABLE),
            shocks=self._shocks,
            observables=self._observables,
            regressors=(TIME,) if equations.observation_trends else (),
            values=self._all_values(values, equations, {entry.name for entry in estimated}),
            fixed_covariances=covariances,
            estimated=estimated,
            long_names=labels[0],
            tex_names=labels[1],
            shock_groups=laws.shock_groups,
            laws=tuple(law for law in (large, DatedScales(scales) if scales else None) if law),
            options=file.options.finish(linear=file.model.linear or bool(equations.constraints)),
            equations=equations,
            source=source,
            prior_routine=self._prior_routine(values),
        )

    def _name(self, subject: Subject) -> str:
        if subject[0] == "parameter":
            return self._names.get(subject[1], subject[1])
        reverse = (subject[0], *subject[:0:-1])
        return "_".join(reverse if reverse in self._file.estimated.entries else subject)

    def _check_random(self, names: Iterable[str], place: Place) -> None:
        for name in names:
            if self._declarations.kinds.get(name) is not Kind.SHOCK and name not in self._observables:
                remedy = "A variable has a measurement error only if 'varobs' lists it. Declare a shock with 'varexo'."
                raise ModelError(f"'{name}' is neither a shock nor an observed variable", remedy, place)

    def _given_values(self) -> tuple[dict[str, float], dict[tuple[str, str], float]]:
        """The parameters and moments that the file gives a number, and its covariances."""
        calibration, moments = self._calibration, self._calibration.moments
        given = {name: calibration.guess.get(name, 0.0) for name in self._declarations.of(Kind.DETERMINISTIC)}
        values = {
            self._names[name]: value
            for name, value in (calibration.parameters | given).items()
            if name in self._names and isinstance(value, float) and not math.isnan(value)
        }
        known: dict[Subject, Known] = {("stderr", name): value for name, value in moments.deviations.items()}
        known |= {("corr", *pair): moments.correlation(pair) for pair in moments.correlations}
        known |= {("covariance", *pair): value for pair, value in moments.covariances.items()}
        covariances = {}
        for subject, value in known.items():
            if any(name not in self._declarations.kinds for name in subject[1:]):
                continue
            self._check_random(subject[1:], moments.places[subject[1]])
            if isinstance(value, Unknown):
                if subject not in self._file.estimated.entries:
                    raise self._file.workspace.needed(f"the {subject[0]} of {' and '.join(subject[1:])}", value)
            elif subject[0] != "covariance":
                values[self._name(subject)] = value
            elif value:
                covariances[subject[1], subject[2]] = value
        return values, covariances

    def _estimated(self, values: dict[str, float]) -> Iterable[Estimated]:
        block, moments = self._file.estimated, self._calibration.moments
        for (first, second), covariance in moments.covariances.items():
            name = self._name(("corr", first, second))
            spread = values.get(f"stderr_{first}", 0.0) * values.get(f"stderr_{second}", 0.0)
            if (
                spread
                and isinstance(covariance, float)
                and {("corr", first, second), ("corr", second, first)} & block.entries.keys()
            ):
                values[name] = covariance / spread
        for subject, entry in block.entries.items():
            if subject[0] != "parameter":
                self._check_random(subject[1:], entry.place)
            elif not self._declarations.is_parameter(subject[1]):
                raise ModelError(f"'{subject[1]}' is no longer a parameter", "Remove this line.", entry.place)
            elif subject[1] in moments.inputs:
                raise ModelError(
                    f"'{subject[1]}' is estimated, but a 'shocks' block reads it only once",
                    "Estimate 'stderr' of the shock instead, or multiply the shock by the parameter in the model.",
                    moments.inputs[subject[1]],
                )
            yield block.finish(subject, self._name(subject), values)

    def _guess(self) -> dict[str, float]:
        """A variable's guess may be missing, since a solver can do without. A shock's level is part of the model."""
        guess = {}
        for name, value in self._calibration.guess.items():
            kind = self._declarations.kinds.get(name)
            if isinstance(value, float) and math.isfinite(value):
                guess[name] = value
                continue
            place = self._declarations.places[name]
            unknown = value if isinstance(value, Unknown) else Unknown(f"'initval' gives {value}", "Correct it.", place)
            if kind in (Kind.SHOCK, Kind.DETERMINISTIC):
                raise self._file.workspace.needed(f"'{name}'", unknown)
            self._file.skipped.append(unknown.place or place)
        return {name: guess[name] for name in self._declarations.of(Kind.VARIABLE, Kind.SHOCK) if name in guess}

    def _equations(self, values: dict[str, float]) -> Equations:
        file, block = self._file, self._file.steady_state
        guess = self._guess()
        equations, auxiliary, constraints = build_system(
            self._declarations, file.model, file.constraints, {s: guess.get(s, 0.0) for s in self._shocks}
        )
        try:
            check_square(self._declarations, file.model, equations, len(auxiliary))
        except ModelError as error:
            raise file.refused_later or error from None
        if constraints and file.options.loglinear:
            remedy = "Remove the option, and write the model in logs."
            raise ModelError("`loglinear` does not go with 'occbin_constraints'", remedy, constraints[0].bind.place)
        if file.occbin.is_set_up and not constraints:
            raise ModelError("there is an 'occbin_setup' and no 'occbin_constraints'", "Add the block, or remove it.")
        closed_form, routine = None, self._steady_state_routine(values)
        if routine:
            closed_form = routine.closed_form()
        elif external := block.external_call():
            self._solve_numerically(external, values, guess)
        elif block.steps:
            closed_form = self._final_steps(block.assignments(guess))
        for name in file.laws.observation_trends.keys() - set(self._observables):
            raise ModelError(f"'{name}' has an observation trend but is not observed", "List it in 'varobs'.")
        return Equations(
            variables=(*self._declarations.of(Kind.VARIABLE), *(step.name for step in auxiliary)),
            shocks=self._shocks,
            parameters=tuple(self._names.values()),
            equations=tuple(map(self._final_equation, equations)),
            linear=file.model.linear,
            steady_state_model=closed_form,
            auxiliary_steady_state=self._final_steps(auxiliary),
            initial_guess=guess,
            check_steady_state=file.options.check_steady_state,
            loglinear=file.options.loglinear,
            observation_trends={name: self._final(slope) for name, slope in file.laws.observation_trends.items()},
            steady_state_routine=routine,
            steady_state_file=Place(self._steady_state_file) if self._steady_state_file else None,
            constraints=tuple(map(self._final_constraint, constraints)),
            regime_options=file.occbin.options(),
            simulations=file.occbin.simulations(self._calibration.parameters) if constraints else (),
        )

    def _steady_state_routine(self, values: dict[str, float]) -> Routine | None:
        """None also for a block whose functions squall cannot evaluate, since the solver can do without them."""
        file = self._file
        body = file.steady_state_code(self._calibration.setting)
        if body is None:
            return None
        if isinstance(body, SteadyStateFile):
            file.project.gather(body.name)
        routine = translate(file.project, Renamed(body, self._names), self._names.values())
        if routine.untranslated == 0:
            return routine
        try:
            # This also reads the files that it needs, which are stored with the model.
            routine.evaluate({name: values.get(name, math.nan) for name in self._names.values()})
        except (ModelError, SolutionError) as error:
            if isinstance(error, Exceeded) and not routine.results:
                routine = replace(routine, evaluate=partial(_refuse, error.with_traceback(None)))
            return None if file.steady_state.steps else routine
        self._note_slow(routine)
        return routine

    def _prior_routine(self, values: dict[str, float]) -> Routine | None:
        project, setting = self._file.project, self._calibration.setting
        name = f"{self._file.name}_prior_restrictions"
        if not project.code(name):
            return None
        project.gather(name)
        body = Renamed(PriorRestrictionsFile(name, setting, self._shocks, self._observables), self._names)
        inputs = prior_inputs(tuple(self._names.values()), setting.variables, self._shocks, self._observables)
        routine = translate(project, body, inputs)
        if routine.untranslated != 0:
            with suppress(ModelError, SolutionError):
                routine.evaluate(dict.fromkeys(inputs, 1.0) | values)
                self._note_slow(routine)
        return routine

    def _note_slow(self, routine: Routine) -> None:
        if why := routine.obstacle:
            self.notices.append(
                f"{why.place}: {why.cause}. So squall evaluates this code anew for each draw, which is slow."
            )

    def _final_equation(self, equation: Equation) -> Equation:
        static = None if equation.static is None else self._final(equation.static)
        versions = tuple(map(self._final, equation.versions))
        return replace(equation, residual=self._final(equation.residual), static=static, versions=versions)

    def _final_constraint(self, constraint: Constraint) -> Constraint:
        conditions = constraint.bind, constraint.relax
        bind, relax = (replace(c, lower=self._final(c.lower), upper=self._final(c.upper)) for c in conditions)
        return Constraint(constraint.name, bind, relax)

    def _final_steps(self, steps: Iterable[Assignment]) -> tuple[Assignment, ...]:
        return tuple(Assignment(self._names.get(s.name, s.name), self._final(s.value), s.place) for s in steps)

    def _solve_numerically(self, external: Place, values: dict[str, float], guess: dict[str, float]) -> None:
        """A `steady_state_model` that calls MATLAB still gives a good start, and the parameters that it calibrates."""
        block = self._file.steady_state
        formulas = block.calibrated_parameters(guess)
        self._changes |= {symbol: substitute(formula, self._changes) for symbol, formula in formulas.items()}
        parameters = {name: values[final] for name, final in self._names.items() if final in values}
        for name, value in block.values(parameters, guess, rough=True).items():
            if self._declarations.kinds.get(name) is Kind.VARIABLE and math.isfinite(value):
                guess[name] = value
            elif timed(name) in formulas:
                values[self._names[name]] = value
        self.notices.append(
            f"{external}: squall cannot call this MATLAB function, so it finds the steady state numerically, "
            f"starting from the rest of the block. If that fails: {ALTERNATIVES}"
        )

    def _all_values(self, values: dict[str, float], equations: Equations, estimated: set[str]) -> dict[str, float]:
        """The parameters in their declared order, then the moments."""
        setter = "'steady_state_model'" if self._file.steady_state.steps else "the steady-state file"
        computed: set[str] = set()
        read_first: set[se.Symbol] = set()
        for step in equations.steady_state_model or ():
            read_first |= {symbol for symbol in step.value.free_symbols if symbol.name not in computed}
            computed.add(step.name)
        routine, unknown = equations.steady_state_routine, self._calibration.setting.unknown
        read = set().union(*map(inputs_of, routine.steps)) if routine else set()
        for name, final in self._names.items():
            if final in read and name in unknown and final not in values:
                raise self._no_value(name)
            supplied = self._steady_state_file or (final in computed and timed(final) not in read_first)
            if routine:
                supplied = final in routine.results or not routine.results
                computed |= routine.results.keys()
            if timed(final) in self._used and final not in values and not supplied:
                raise self._no_value(name)
            if final != name and timed(final) in self._used:
                self.notices.append(f"The parameter '{name}' is called '{final}', as its name is that of a moment.")
            if final in computed and final in estimated:
                self.notices.append(f"'{name}' is estimated, but {setter} overwrites it.")
        defaults = dict.fromkeys(self._names.values(), math.nan) | {f"stderr_{shock}": 0.0 for shock in self._shocks}
        return defaults | values

    def _no_value(self, name: str) -> ModelError:
        workspace, calibration = self._file.workspace, self._calibration
        value = calibration.parameters.get(name, calibration.guess.get(name))
        if value is None and calibration.opaque:
            value = calibration.opaque
        if isinstance(value, Unknown):
            return workspace.needed(f"the parameter '{name}'", value)
        place = self._declarations.places[name]
        if value is not None:
            remedy = "Look in its formula for 0/0, or the logarithm or root of a negative number."
            return ModelError(f"the parameter '{name}' is not a real number", remedy, place)
        strays = [other for other in workspace.matlab if other not in self._declarations.kinds and other[-1] != "_"]
        near = suggest(name, strays)
        hint = (
            f" The file sets {near.removeprefix('Did you mean ')[:-1]}, which is not declared." if "?" in near else ""
        )
        remedy = f"Assign it before the first 'stoch_simul' or 'estimation', as in {name} = 0.5;{hint}"
        return ModelError(f"the parameter '{name}' has no value", remedy, place)


def _refuse(error: Exceeded, inputs: object) -> NoReturn:
    """Code that passes a limit at the file's own values is not tried again."""
    raise error.with_traceback(None)
