"""Leave a helper's optimisation and machine code to the kernels that call it.

Numba would do both for the helper on its own, and then again inside each caller, and each caller's
caller, which takes several times as long. The methods below are private to Numba. Should it rename
them, helpers are merely compiled in full again.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler


class _Functions:
    """A module that shows only some of its functions."""

    def __init__(self, module: Any, functions: list[Any]) -> None:
        self._module, self.functions = module, functions

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would set up its passes for each mere declaration too."""
        module.data_layout = self._codegen._data_layout
        defined = [each for each in module.functions if not each.is_declaration]
        super()._optimize_functions(_Functions(module, defined))

    def _optimize_final_module(self) -> None:
        return None

    def _finalize_final_module(self) -> None:
        """Give the JIT only the variables that Numba goes on to set."""
        if (module := vars(self).get("_final_module")) is None:
            return super()._finalize_final_module()
        variables = [str(each) for each in module.global_variables if each.linkage.name == "common"]
        self._final_module = self._variables = binding.parse_assembly("\n".join(variables))
        self._variables.data_layout, self._variables.triple = module.data_layout, module.triple
        super()._finalize_final_module()
        self._final_module = module


class HelperCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.library = _Library(self.state.targetctx.codegen(), "helper")
