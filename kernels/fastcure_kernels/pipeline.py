"""A leaner Numba pipeline for the solver, whose loops are a few parameters long.

Unrolling and vectorising such loops makes them no faster, and Numba repeats that work in every caller.
The loops over rows are explicit vectors, and lose nothing.
"""

from typing import Any

from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _CompactLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(NativeLowering):
    _name = "fastcure_compact_lowering"

    @property
    def lowering_class(self) -> type:
        return _CompactLower


class Compact(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [(_CompactLowering if kind is NativeLowering else kind, name) for kind, name in manager.passes]
        manager.finalize()
        return [manager]
