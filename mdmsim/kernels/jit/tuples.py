"""Two ways to make a large tuple of arrays cheap for a kernel: borrowing it, and holding it behind one pointer."""

from typing import Any

from numba import types
from numba.experimental import structref
from numba.extending import intrinsic

from mdmsim.kernels.jit.compile import kernel


@intrinsic
def borrowed(_: Any, arguments: Any) -> Any:
    """Return a kernel's nested tuples with arrays that count no references, so the caller must keep them alive.

    Counting references would slow the tracking loop by a quarter.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        """Generate the code that clears each array's reference counter, in nested tuples too."""

        def borrow(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                array.meminfo = array.meminfo.type(None)
                return array._getvalue()
            if isinstance(kind, types.BaseTuple):
                for index, member_kind in enumerate(kind):
                    member = borrow(member_kind, builder.extract_value(value, index))
                    value = builder.insert_value(value, member, index)
            return value

        return borrow(arguments, values[0])

    return arguments(arguments), emit


@structref.register
class _HeldType(types.StructRef):
    """numba's type for `Held`."""


class Held(structref.StructRefProxy):
    """A value that compiled code reads as `contents`. It shares its arrays with the tuple that it was made from."""

    contents: Any


structref.define_proxy(Held, _HeldType, ["contents"])


@kernel
def hold(contents: Any) -> Held:
    """Convert nested tuples of arrays for compiled code once. A call from Python would convert each array anew."""
    return Held(contents)
