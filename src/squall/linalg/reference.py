"""Named tuples that kernels pass to one another by address.

Numba passes a tuple as all the words of all its arrays. For a filter's scratch space those are hundreds at every call,
which take longer to copy than a small product takes, and longer still to compile. A reference is one word, and its
fields are read like the tuple's.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        super().__init__(f"reference({target})")
        self.target = target

    @property
    def key(self) -> Any:
        return self.target

    def field(self, name: str) -> Any:
        """Its type. A named tuple within is a reference too."""
        kind = self.target[self.target.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


register_model(_Reference)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, manager[kind.target].get_value_type().as_pointer())
)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name) if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _read(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    if isinstance(kind.field(name), _Reference):
        return place
    # A tuple never changes. Told so, LLVM does not read a field again after every write to an array.
    value = builder.load(place)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@intrinsic
def _by_reference(typing_context: Any, record: Any) -> Any:
    """A reference to a named tuple, in a kernel that counts no references. Make it once, outside any loop.

    It lasts until that kernel returns.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = cgutils.alloca_once_value(builder, arguments[0])
        # LLVM cannot see through this empty instruction, so it reads no field before the tuple is written.
        return builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0,~{memory}", [address], True)

    return _Reference(record)(record), generate


by_reference: Any = _by_reference
