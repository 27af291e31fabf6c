"""Expressions as machine code."""

import re
from collections.abc import Sequence

import numpy as np
import symengine
from symengine import Basic, Symbol
from symengine.lib.symengine_wrapper import ComplexBase, LLVMDouble

from squall.errors import ModelError
from squall.linalg.jit import Floats

# Past this many outputs, optimising the code takes longer than it could ever save.
_MOST_OPTIMISED = 600

# The names that symengine gives to common subexpressions. An input of such a name would be mistaken for one.
_RESERVED = re.compile(r"x\d+")


class Compiled:
    """A function from a vector of `inputs` to a vector of `outputs`, with NaN for whatever is not real.

    It pickles as machine code, so that a worker rounds exactly as the process that sent it.
    """

    def __init__(self, inputs: Sequence[Symbol], outputs: Sequence[Basic]) -> None:
        renamed = {symbol: Symbol(f"{symbol} ") for symbol in inputs if _RESERVED.fullmatch(symbol.name)}
        if renamed:
            inputs = [renamed.get(symbol, symbol) for symbol in inputs]
            outputs = [output.xreplace(renamed) for output in outputs]
        self._size = len(outputs)
        level = 1 if len(outputs) <= _MOST_OPTIMISED else 0
        try:
            self._code = LLVMDouble(inputs, outputs, cse=True, opt_level=level)
        except RuntimeError:
            real = [output if _is_real(output) else symengine.nan for output in outputs]
            try:
                self._code = LLVMDouble(inputs, real, cse=True, opt_level=level)
            except RuntimeError as error:
                raise ModelError(f"the model cannot be compiled: {error}", "Write that term in another way.") from None

    def __call__(self, inputs: Floats) -> Floats:
        """`inputs` is contiguous and at least as long as the function's: its length is not checked."""
        outputs = np.empty(self._size)
        self._code.unsafe_real(inputs, outputs)
        return outputs


def _is_real(expression: Basic) -> bool:
    return not any(
        number == symengine.zoo or isinstance(number, ComplexBase) for number in expression.atoms(symengine.Number)
    )
