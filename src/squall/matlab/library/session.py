"""The functions that reach workspaces and files, and those of Dynare's. `eval` parses its text like any other code."""

import posixpath
import re
from typing import TYPE_CHECKING

from symengine import Symbol

from squall.matlab.evaluation import field_of
from squall.matlab.expressions import MatlabNode
from squall.matlab.library.registry import LIBRARY, builtin
from squall.matlab.library.texts import WRITTEN_SYMBOL
from squall.matlab.limits import PLAIN, NeedsNumbers, Refusal
from squall.matlab.paths import ERROR, Escape
from squall.matlab.project import HOME
from squall.matlab.statements import MatlabCode, parse
from squall.matlab.values import Cell, Handle, Live, Value, checked, elements, shape, text

if TYPE_CHECKING:
    from squall.matlab.machine import Machine

# These only show or write something, or steer a solver that squall replaces with its own.
_SHOWING = """disp display fprintf warning close clc clf tic toc figure hold grid format pause more skipline diary
    beep plot subplot title xlabel ylabel legend drawnow lasterr pkg dbstop"""
SHOWING = frozenset(_SHOWING.split())
UNEVALUATED = SHOWING | {"optimset", "optimoptions"}
ANY_WRITTEN = "(any file)"  # what was saved is kept with the global variables, under names that no code can write
_WITH_INNER = "<and all inside>"  # marks a folder that `genpath` was given

builtin(*SHOWING)(lambda machine, *arguments: None)
builtin("optimset", "optimoptions")(lambda machine, *arguments: {})
builtin("nargin")(lambda machine: float(machine.frame.counts[0]))
builtin("nargout")(lambda machine: float(machine.frame.counts[1]))
builtin("deal")(lambda machine, *values, count: list(values) * (count if len(values) == 1 else 1))
builtin("str2func")(lambda machine, name: function_of(machine, name))
builtin("feval")(lambda machine, name, *arguments, count: machine.call(function_of(machine, name), arguments, count))
builtin("pwd")(lambda machine: f"{HOME}/{machine.folder}".rstrip("/"))
builtin("filesep")(lambda machine: "/")
builtin("fullfile")(lambda machine, *parts: "/".join(map(text, parts)))
builtin("genpath")(lambda machine, folder: _WITH_INNER + text(folder))
# Files ask these to choose between solvers and their options. The answers are those of a current MATLAB.
builtin("isoctave")(lambda machine: False)
builtin("matlab_ver_less_than", "verLessThan")(lambda machine, *versions: False)
builtin("user_has_matlab_license")(lambda machine, toolbox: True)


def function_of(machine: "Machine", value: Value) -> Handle:
    if isinstance(value, Handle):
        return value
    if text(value).lstrip().startswith("@"):
        return function_of(machine, _eval(machine, value, count=1)[0])
    return Handle(text(value), None, machine.frame.siblings)


@builtin("eval")
def _eval(machine: "Machine", code: Value, *, count: int) -> list[Value]:
    machine.budget.spend(20 + len(text(code)) // 10)
    maker, code = machine.tape.statement, text(code)
    if machine.translates and "\0" in code:
        if count or not (copy := re.fullmatch(rf"([^\0=;,]++=\s*+){WRITTEN_SYMBOL.pattern}[\s;]*+", code)):
            raise NeedsNumbers("the text of this 'eval' depends on the parameters")
        machine.frame.variables["written__"], code = Symbol(copy[2]), f"{copy[1]}written__"
    statements = parse(
        MatlabCode("eval", code, maker and (getattr(maker.origin, "maker", None) or maker)), machine.budget
    )
    with machine.deeper():
        if not count:
            machine.run(statements)
            return []
        if [statement.kind for statement in statements] != ["evaluate"]:
            raise Refusal("the text of this 'eval' is not one expression")
        return machine.values(statements[0].expression, count)


@builtin("error")
def _error(machine: "Machine", message: Value, *arguments: Value) -> None:
    if 0 not in shape(message):
        raise Escape(ERROR, " ".join(each for each in (message, *arguments) if isinstance(each, str))[:200])


@builtin("run")
def _run(machine: "Machine", name: Value) -> None:
    """The script runs in its own folder."""
    path, outer = machine.locate(text(name).removesuffix(".m")).replace("\\", "/"), machine.folder
    unit = machine.project.unit(path, machine.budget) or machine.unit(text(name).removesuffix(".m"), machine.budget)
    if unit is None or unit.main:
        raise MissingFile(f"the script '{path[:80]}' is not there", "Put it beside the model.")
    machine.folder = path.rpartition("/")[0]
    try:
        machine.run_script(unit)
    finally:
        machine.folder = outer


@builtin("cd")
def _cd(machine: "Machine", name: Value = None, *, count: int) -> Value:
    before = f"{HOME}/{machine.folder}".rstrip("/")
    if name is not None:
        if machine.when is not True:
            raise NeedsNumbers("the parameters decide whether the folder changes")
        machine.budget.spend(100 + len(text(name)))
        folder = posixpath.normpath(machine.locate(text(name)).replace("\\", "/"))
        machine.project.enter(folder)
        machine.folder = "" if folder == "." else folder
    return before if count else None


@builtin("addpath")
def _addpath(machine: "Machine", *folders: Value) -> None:
    for folder in (text(each) for each in folders if not text(each).startswith("-")):
        machine.budget.spend(1000)
        machine.project.add_folder(
            machine.locate(folder.removeprefix(_WITH_INNER)), with_inner=folder.startswith(_WITH_INNER)
        )


class MissingFile(Refusal):
    """`load` or `run` names a file that is not there."""


def written_key(name: str) -> str:
    return f"(file) {posixpath.normpath(name).lower().removesuffix('.mat')}"


@builtin("save")
def _save(machine: "Machine", *arguments: Value) -> None:
    """Nothing is written. A later `load` gets these values, and not those of a file from an earlier run."""
    words = [text(each) for each in arguments]
    name, *wanted = [word for word in words if not word.startswith("-")] or ["matlab"]
    names = wanted or [*machine.frame.variables, *machine.frame.shared]
    machine.budget.spend(20 + len(names))
    lost = Refusal("squall does not keep what this line saves", PLAIN, machine.place)
    values = {each: machine.store_of(each).get(each, lost) for each in names}
    values = {each: lost if isinstance(value, Live) else value for each, value in values.items()}
    plain = all(word.isidentifier() for word in wanted) and not any(re.match("-(?!v|mat)", word) for word in words)
    machine.globals[written_key(machine.locate(name))] = values if plain else lost


@builtin("load")
def _load(machine: "Machine", *arguments: Value, count: int) -> Value:
    name, *wanted = [text(each) for each in arguments if text(each) not in ("-mat", "-ascii")] or ["matlab.mat"]
    machine.budget.spend(100)
    key = written_key(machine.locate(name))
    written = machine.globals.get(key, machine.globals.get(ANY_WRITTEN))
    saved = machine.project.saved(machine.locate(name)) if written is None else checked(written)
    if saved is None:
        raise MissingFile(f"the file '{name[:80]}' is not there", "Put it beside the model.")
    if not isinstance(saved, dict):
        if count:
            return saved
        saved = {re.sub(r"\W", "_", re.split(r"[/\\]", name)[-1].rpartition(".")[0] or name): saved}
    if absent := [each for each in wanted if each not in saved]:
        raise Refusal(f"the file '{name[:80]}' has no variable '{absent[0][:60]}'", "Check its name.")
    machine.budget.spend(len(saved))
    chosen = {each: saved[each] for each in wanted or saved}
    for each, value in () if count else chosen.items():
        machine.assign(MatlabNode("name", each), value)
    return chosen if count else None


@builtin("clear", "clearvars")
def _clear(machine: "Machine", *arguments: Value) -> None:
    names = [text(each) for each in arguments]
    if machine.persistent and not machine.translates and set(names) - machine.frame.variables.keys():
        machine.persistent = None  # this may clear a function, and so what it keeps
    if not names or names == ["all"]:
        # At the top of a .mod file this would take Dynare's own structures too, so there it is not meant.
        names = [] if machine.frame is machine.base else list(machine.frame.variables)
    if not all(name.isidentifier() for name in names):
        raise Refusal("squall's 'clear' takes only plain names")
    machine.budget.spend(len(names))
    for name in names:
        machine.frame.variables.pop(name, None)
        machine.frame.shared.discard(name)


@builtin("exist")
def _exist(machine: "Machine", name: Value, kind: Value = "") -> float:
    name, kind = text(name), text(kind)
    if kind in ("", "var") and name in machine.store_of(name):
        if isinstance(value := machine.store_of(name)[name], Refusal) or name in machine.uncertain:
            checked(value if isinstance(value, Refusal) else NeedsNumbers("the parameters decide whether this exists"))
        return 1.0
    if name == "OCTAVE_VERSION" or (kind == "var" and machine.frame is not machine.base):
        return 0.0
    machine.budget.spend(100)
    if kind != "var" and (name in LIBRARY or machine.project.code(name.removesuffix(".m"))):
        return 2.0
    if kind != "var" and name.endswith(".mat") and machine.project.saved(machine.locate(name)) is not None:
        return 2.0
    if not kind and machine.frame is not machine.base and name.isidentifier():
        return 0.0
    # Whoever calls Dynare may have set the variable, or written the file.
    raise Refusal(f"squall cannot tell whether '{name[:60]}' would exist in MATLAB")


def _parameter(machine: "Machine", name: Value) -> MatlabNode:
    """M_.params(k) for the parameter of this name."""
    names = elements(field_of(machine.value(MatlabNode("name", "M_")), "param_names"))
    machine.budget.spend(len(names) // 10)
    if (wanted := text(name).rstrip()) not in names:
        raise Refusal(f"'{wanted[:60]}' is not a parameter", "Declare it, or check its name.")
    index = MatlabNode("(", None, (MatlabNode("constant", names.index(wanted) + 1.0),))
    return MatlabNode("name", "M_", (MatlabNode(".", None, (MatlabNode("constant", "params"),)), index))


@builtin("get_param_by_name")
def _get_parameter(machine: "Machine", name: Value) -> Value:
    with machine.sharing("M_"):
        return machine.value(_parameter(machine, name))


@builtin("set_param_value")
def _set_parameter(machine: "Machine", name: Value, value: Value) -> None:
    if shape(value) != (1, 1) or isinstance(value, Cell):
        raise Refusal("a parameter is one number")
    with machine.sharing("M_"):
        machine.assign(_parameter(machine, name), value)


@builtin("assignin")
def _assignin(machine: "Machine", where: Value, name: Value, value: Value) -> None:
    if text(where) != "base" or machine.when is not True:
        raise Refusal("squall's 'assignin' reaches only the base workspace, whatever the parameters")
    (machine.globals if text(name) in machine.base.shared else machine.base.variables)[text(name)] = value


@builtin("add_auxiliary_variables_to_steadystate")
def _with_auxiliary(machine: "Machine", steady_state: Value, *rest: Value) -> Value:
    """squall keeps its auxiliary variables to itself."""
    return steady_state
