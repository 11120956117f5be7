"""Leave a helper's optimisation to the kernels that call it, which halves the time to compile.

Numba would optimise it on its own, and then again inside each caller, and each caller's caller.
"""

from typing import Any

from numba.core import codegen, compiler


class _Library(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Do nothing. Should Numba rename this method, helpers are merely optimised again."""


class HelperCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.library = _Library(self.state.targetctx.codegen(), "helper")
