"""The limits that keep the time and memory of loading a model bounded, whatever the file says."""

from squall.errors import ModelError, Place

TEXT = 10_000_000  # characters, after macro expansion
EQUATIONS = 5_000  # auxiliary ones included
NESTING = 200  # of brackets, macro blocks, macro calls and includes
TREE_DEPTH = 5 * NESTING  # one pair of brackets can hold a comparison, a sum, a product, a sign and a power
TERMS = 10_000_000  # in all equations, once model locals are written out
KINKS = 10  # abs, sign, cbrt, min and max inside each other; each repeats its argument in its cases
ELEMENTS = 1_000_000  # of one macro array
STEADY_COMMANDS = 200  # before the first `stoch_simul`; each runs `steady_state_model`
STEPS = 2_000_000  # of the macro processor


def too_long(place: Place | None) -> ModelError:
    return ModelError(
        f"the model is longer than the limit of {TEXT // 1_000_000} MB of text after macro expansion",
        "Check the ranges of its macro loops, and that it is a model file.",
        place,
    )


def too_many_equations(place: Place | None) -> ModelError:
    return ModelError(
        f"the model has more than the limit of {EQUATIONS:,} equations",
        "Each period of a lead or lag beyond the first counts as one. Make the model smaller.",
        place,
    )


def too_deep(what: str, place: Place | None, remedy: str = "Write it with fewer levels.") -> ModelError:
    return ModelError(f"the nesting of {what} is deeper than the limit of {NESTING}", remedy, place)
