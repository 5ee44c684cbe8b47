"""Compiling the many small functions of a kernel as one. Importing this file imports numba.

By itself, numba optimises each function, with all that it calls, and turns it into machine code. It then does the same
for the caller. So a function that lies five calls deep is optimised six times, and a kernel is slower to compile the
more finely it is divided. Here a function is only translated for LLVM, which optimises the whole kernel once.
With numba's own ``register_jitable``, the kernels run as fast, but take over three times as long to compile.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import codegen, compiler, registry
from numba.extending import lower_builtin, type_callable


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
    """Holds LLVM code that is never run by itself, but only linked into its callers.

    The two methods are private to numba. If it renames them, kernels will still be right, but slow to compile.
    """

    def _optimize_final_module(self) -> None:
        """Leave the optimising to the kernel."""

    def _finalize_final_module(self) -> None:
        """Make no machine code."""
        self._finalized = True


@functools.cache
def _translate(function: Callable[..., Any], argument_types: tuple[Any, ...]) -> Any:
    """Give numba's translation of a function for LLVM, with its signature."""
    flags = compiler.Flags()
    flags.forceinline = True
    flags.no_compile = True
    flags.no_cpython_wrapper = True
    flags.no_cfunc_wrapper = True
    flags.nrt = False  # It allocates nothing, so it needs no reference counts.
    flags.error_model = "numpy"  # Division by zero gives infinity or NaN.
    target = registry.cpu_target
    library = _UnoptimisedLibrary(target.target_context.codegen(), function.__name__)
    return compiler.compile_extra(
        target.typing_context, target.target_context, function, argument_types, None, flags, {}, library=library
    )


def register_inlined(function: Callable[..., Any]) -> None:
    """Let compiled code call a function, with positional arguments, and have its body take the place of each call."""

    @functools.wraps(function)
    def type_of_call(*argument_types: Any) -> Any:
        # A constant argument has a type of its own, which would have the function translated once for each value.
        general_types = tuple(map(types.unliteral, argument_types))
        return _translate(function, general_types).signature

    def emit_call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        translation = _translate(function, signature.args)
        context.add_linking_libs([translation.library])
        return context.call_internal(builder, translation.fndesc, signature, args)

    type_callable(function)(lambda _: type_of_call)
    lower_builtin(function, types.VarArg(types.Any))(emit_call)
