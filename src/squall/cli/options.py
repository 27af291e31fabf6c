"""Options that several commands share. A group is a dataclass, which `flatten` spreads over a command's flags."""

import dataclasses
import functools
import inspect
import re
import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from squall.errors import OptionError, SquallError

if TYPE_CHECKING:
    from squall.inference.likelihood.likelihood import Likelihood
    from squall.model.specification import Specification
    from squall.solve.model import Model

ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A Dynare .mod file.", show_default=False)]
DataPath = Annotated[
    list[Path] | None,
    Argument(metavar="[DATA]...", help="One table or several. By default the model's `datafile`.", show_default=False),
]
RunPath = Annotated[Path, Argument(metavar="RUN", help="The folder of a finished run.", show_default=False)]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
Seed = Annotated[int, Option(min=0, help="The results depend on this alone.")]
RunSeed = Annotated[int | None, Option(min=0, help="The results depend on this alone.  [default: the run's]")]
Workers = Annotated[int | None, Option(min=1, help="Processes to use.  [default: all cores]")]
Out = Annotated[Path | None, Option(metavar="FOLDER", help="Where the results go.")]
Order = Annotated[int | None, Option(help="Order of the solution, 1 or 2.  [default: the file's, else 1]")]
Series = Annotated[
    list[str] | None, Option(metavar="NAME=FORMULA", help="A further output, such as gap=y-yf or 'yoy=sum(dy,4)'.")
]
Layout = Annotated[
    Path | None, Option(metavar="FILE", help="Series, labels, units, groups, dates and scenarios, in TOML.")
]
Groups = Annotated[
    list[str] | None, Option("--group", metavar="NAME=SHOCKS", help="Shocks shown as one, as in demand=eb,eg,eqs.")
]
Drops = Annotated[
    list[str] | None,
    Option(metavar="[SERIES@]DATES", help="Treat as missing, as in 2020Q1:2020Q4 or robs@2009Q1:2015Q4."),
]
Scales = Annotated[
    list[str] | None,
    Option(metavar="SHOCKS@DATES", help="Estimate a scale for each shock and date, as in all@2020Q1:2020Q4."),
]
Decays = Annotated[
    list[str] | None,
    Option(
        metavar="SHOCKS@DATES", help="Estimate a common scale on these dates, and the rate at which it then decays."
    ),
]
DurationPrior = Annotated[
    str | None,
    Option(
        metavar="MEAN|TABLE", help="Of the periods that the rate is expected to stay at its bound, perhaps by date."
    ),
]


def flatten(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each argument that is a group of options replaced by the group's fields."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        one.name: one.annotation for one in parameters if dataclasses.is_dataclass(one.annotation)
    }

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    spread = [
        part.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for one in parameters
        for part in (inspect.signature(groups[one.name]).parameters.values() if one.name in groups else [one])
    ]
    gathered.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {one.name: one.annotation for one in spread}
    return gathered


def given_options(group: Any, *but: str) -> dict[str, Any]:
    """The options of a group that the user has given."""
    return {name: value for name, value in vars(group).items() if value is not None and name not in but}


def typed_command(context: Context) -> str:
    """The command line, without the flags that only concern a folder's earlier contents."""
    return shlex.join(["squall", *(word for word in context.obj if word not in ("--resume", "--overwrite"))])


def provenance(context: Context) -> dict[str, Any]:
    """What a report shows of how it was made."""
    from squall.inference.storage.run_folder import versions

    return {"command": typed_command(context), "versions": versions()}


def pairs(flag: str, texts: list[str] | None, *, once: bool = True) -> dict[str, str]:
    """Repeated or comma-separated NAME=VALUE options as a dict. Unless `once`, a later value replaces an earlier."""
    found: dict[str, str] = {}
    for text in texts or ():
        # A comma that no NAME= follows belongs to the value: a list of shocks, or a function's arguments.
        for pair in re.split(r",(?=[^,=()]+=)", text):
            name, sign, value = map(str.strip, pair.partition("="))
            if not (sign and name and value):
                raise OptionError(f"{flag} is '{text}'", f"Write it as {flag} NAME=VALUE.")
            if once and found.get(name, value) != value:
                raise OptionError(f"{flag} gives '{name}' twice: as {found[name]} and as {value}", "Keep one.")
            found[name] = value
    return found


@dataclass(frozen=True)
class ModelOptions:
    """What is read from a model file."""

    define: Annotated[list[str] | None, Option("--define", "-D", metavar="NAME=VALUE", help="A macro variable.")] = None
    params: Annotated[
        list[str] | None, Option("--params", "-p", metavar="NAME=VALUE", help="A parameter's value, or its start.")
    ] = None
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter at a value, out of the estimation.")
    ] = None

    def load(self, path: Path, treatment: "Treatment | None" = None) -> "Model":
        from squall.language.macro.directives import read_define
        from squall.solve.model import load

        model = load(path, dict(map(read_define, self.define or ())))
        model = treatment.apply(model) if treatment else model
        values: Any = pairs("--params", self.params, once=False)
        fixed: Any = pairs("--fix", self.fix)
        if not (values or fixed):
            return model
        if both := [name for name in fixed if name in values]:
            raise OptionError(f"'{both[0]}' is given to both --params and --fix", "Keep one.")
        model = model.with_values(values) if values else model
        model = model.with_fixed(fixed) if fixed else model
        with suppress(SquallError):  # the command itself explains a model that does not solve
            model.solve(order=1, params=values | fixed)  # tells of a value that the steady state replaces
        return model


@dataclass(frozen=True)
class Treatment:
    """The law of the shocks in a crisis, and the lower bound."""

    large_shocks: Annotated[
        str | None, Option(metavar="SHOCKS", help="Shocks that may be large on any date: all, or a list with commas.")
    ] = None
    large_scale: Annotated[
        str | None, Option(metavar="N|estimated", help="A large shock's standard deviations.  [default: 10]")
    ] = None
    large_law: Annotated[
        str | None, Option(help="joint, the paper's; or independent, with a chance for each shock.  [default: joint]")
    ] = None
    large_probability: Annotated[
        float | None, Option(help="Fix the chance that a period has a large shock.  [default: estimated]")
    ] = None
    large_prior: Annotated[
        str | None, Option(metavar="A,B", help="The beta prior of that chance.  [default: 1,49]")
    ] = None
    scale: Scales = None
    stochastic_volatility: Annotated[
        str | None, Option(metavar="SHOCKS", help="Shocks whose log variances drift, at order 1: all, or a list.")
    ] = None
    student_t: Annotated[
        str | None, Option(metavar="SHOCKS", help="Shocks with Student-t tails, at order 1: all, or a list.")
    ] = None
    degrees: Annotated[float | None, Option(help="Fix their degrees of freedom.  [default: estimated]")] = None
    decay: Decays = None
    lower_bound: Annotated[
        str | None, Option(metavar="SERIES=LEVEL", help="A policy rate's bound, in the data's units, as in robs=0.05.")
    ] = None
    rule: Annotated[
        str | None, Option(help="The equation that gives way to it: a tag, a number or the variable on its left.")
    ] = None
    duration_prior: DurationPrior = None

    def apply(self, model: Any) -> Any:
        if self.large_shocks is not None:
            law = self.large_law or "joint"
            model = model.with_large_shocks(
                self.large_shocks, scale=self._scale(), probability=self._probability(), law=law
            )
        elif stray := [
            name for name in ("scale", "law", "probability", "prior") if vars(self)[f"large_{name}"] is not None
        ]:
            raise OptionError(f"--large-{stray[0]} is given without large shocks", "Add --large-shocks all.")
        for text in self.scale or ():
            model = model.with_scales(*_shocks_and_dates("--scale", text))
        for text in self.decay or ():
            model = model.with_decaying_scale(*_shocks_and_dates("--decay", text))
        if self.stochastic_volatility is not None:
            model = model.with_stochastic_volatility(self.stochastic_volatility)
        if self.student_t is not None:
            model = model.with_student_t(self.student_t, degrees=self.degrees)
        elif self.degrees is not None:
            raise OptionError("--degrees is given without Student-t shocks", "Add --student-t all.")
        return self._bounded(model)

    def _bounded(self, model: Any) -> Any:
        if self.lower_bound is None:
            if self.rule is not None or self.duration_prior is not None:
                flag = "--rule" if self.rule is not None else "--duration-prior"
                raise OptionError(f"{flag} is given without a lower bound", "Add one, such as --lower-bound robs=0.05.")
            return model
        (series, level), *others = pairs("--lower-bound", [self.lower_bound]).items()
        if others:
            raise OptionError("--lower-bound names several series", "Give one: the policy rate.")
        return model.with_lower_bound(series, level, rule=self.rule, durations=_mean_or_table(self.duration_prior))

    def _scale(self) -> float | None:
        try:
            return None if self.large_scale == "estimated" else float(self.large_scale or 10)
        except ValueError:
            raise OptionError(f"--large-scale is '{self.large_scale}'", "Give a number, or estimated.") from None

    def _probability(self) -> Any:
        from squall.priors import Prior

        if self.large_prior is None:
            return self.large_probability
        if self.large_probability is not None:
            raise OptionError("the chance of large shocks is both fixed and given a prior", "Keep one of the options.")
        try:
            first, second = map(float, self.large_prior.split(","))
        except ValueError:
            raise OptionError(f"--large-prior is '{self.large_prior}'", "Give two numbers, such as 1,49.") from None
        return Prior.beta(first, second)


def with_duration_prior(model: Any, text: str) -> Any:
    """A run's model with another prior for the durations at its lower bound."""
    calls = [arguments for method, arguments in model.amendments if method == "with_lower_bound"]
    if not calls:
        raise OptionError("--duration-prior is given, and the run has no lower bound", "Leave it out.")
    return model.with_lower_bound(**calls[-1] | {"durations": _mean_or_table(text)})


def _mean_or_table(text: str | None) -> float | str | None:
    """The value of --duration-prior."""
    try:
        return text if text is None else float(text)
    except ValueError:
        return text


def _shocks_and_dates(flag: str, text: str) -> tuple[str, str]:
    shocks, sign, dates = text.partition("@")
    if not sign:
        raise OptionError(f"{flag} is '{text}'", "Write it as SHOCKS@2020Q1:2020Q4.")
    return shocks, dates


@dataclass(frozen=True)
class TableOptions:
    """How a table is read."""

    column: Annotated[
        list[str] | None,
        Option(metavar="OBSERVABLE=COLUMN", help="Another column, or a formula such as 'dy=100*diff(log(GDPC1))'."),
    ] = None
    aggregate: Annotated[
        list[str] | None, Option(metavar="[COLUMN=]RULE", help="How months make a quarter: mean, sum or last.")
    ] = None
    sheet: Annotated[str | None, Option(help="A workbook's sheet, by name or from 1.")] = None
    cells: Annotated[str | None, Option(metavar="B2:F200", help="The cells of the sheet.")] = None
    start: Annotated[str | None, Option(metavar="DATE", help="The first row's date, if the table has none.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark, if the table leaves it in doubt.")] = None
    freq: Annotated[str | None, Option(metavar="Q|M|Y", help="The frequency, if the table leaves it in doubt.")] = None

    @property
    def columns(self) -> dict[str, str]:
        return pairs("--column", self.column)

    @property
    def rules(self) -> dict[str, str]:
        return pairs("--aggregate", [text if "=" in text else f"*={text}" for text in self.aggregate or ()])

    @property
    def reading(self) -> dict[str, Any]:
        """The options of `read_data`."""
        return given_options(self, "column", "aggregate")


@dataclass(frozen=True)
class LikelihoodOptions:
    """The sample and the filter. Those not given come from the model's `estimation` command."""

    order: Order = None
    filter: Annotated[
        str | None,
        Option(
            help="kalman, cubature, iterated, piecewise; or with particles bootstrap, auxiliary, optimal, volatility, "
            "rao-blackwell, rao-blackwell-auxiliary.  [default: what suits the model]"
        ),
    ] = None
    first_obs: Annotated[str | None, Option(metavar="ROW|DATE", help="Where the sample starts.")] = None
    nobs: Annotated[int | None, Option(help="The periods in the sample.")] = None
    presample: Annotated[int | None, Option(help="First periods that are filtered but not counted.")] = None
    prefilter: Annotated[bool | None, Option(help="Take the sample means out of the data.")] = None
    lik_init: Annotated[
        int | None, Option(help="The start: 1 ergodic, 2 wide, 3 exact diffuse, 0 the steady state.")
    ] = None
    drop: Drops = None
    components: Annotated[int | None, Option(help="Gaussians that a mixture filter keeps.  [default: 4]")] = None
    split_threshold: Annotated[
        float | None, Option(help="It does not split below this chance of a large shock.  [default: 0]")
    ] = None
    search_width: Annotated[int | None, Option(help="Combinations of large shocks that its search keeps.")] = None
    density: Annotated[str | None, Option(help="Its likelihood term: mixture, or the paper's matched.")] = None
    state: Annotated[
        str | None, Option(help="What cubature carries: the current variables, or as in the paper the lagged ones.")
    ] = None
    iterations: Annotated[int | None, Option(help="Fix the relinearisations of the iterated filter.")] = None
    skew: Annotated[bool | None, Option(help="Its skew correction, also in the likelihood or nowhere.")] = None
    periodic: Annotated[
        bool | None, Option("--periodic", help="Where the piecewise filter's regimes cycle, accept those that bind.")
    ] = None
    pruning: Annotated[bool | None, Option(help="Prune a particle filter's order-2 paths.")] = None
    proposal: Annotated[str | None, Option(help="Of the volatility filter: guided, or the paper's prior.")] = None
    first_stage: Annotated[str | None, Option(help="Of the auxiliary filter: variance, or the paper's point.")] = None

    def build(self, model: "Specification", paths: list[Path] | None, table: TableOptions, **more: Any) -> "Likelihood":
        from squall.inference.likelihood.likelihood import Likelihood
        from squall.inference.likelihood.window import model_table

        data = model_table(model, paths or None, table.columns, table.rules, **table.reading)
        return Likelihood(model, data, columns=table.columns, aggregate=table.rules, **given_options(self), **more)
