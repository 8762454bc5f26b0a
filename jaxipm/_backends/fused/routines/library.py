"""Form and factor a large dense normal matrix with SciPy's BLAS and LAPACK.

On one core they are about as fast as the tiles of `dense`. They win by their threads, so they
serve a single problem, which would otherwise leave the other cores idle.
"""

import ctypes
import importlib
from collections.abc import Sequence
from dataclasses import dataclass

from jaxipm._backends.fused.builder import Address, Function
from jaxipm._backends.fused.ir_types import BYTE, DOUBLE, INT32, VOID
from jaxipm._backends.fused.routines.base import Call, Frame
from jaxipm._backends.fused.routines.dense import DenseFactor
from jaxipm._backends.fused.routines.panels import Panels
from jaxipm._backends.fused.routines.pivots import enlarge_diagonal

# Below this order, waking the threads takes as long as they save.
LIBRARY_ORDER = 384
FUNCTIONS = {"dsyrk": "cython_blas", "dpotrf": "cython_lapack"}

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@dataclass(frozen=True)
class LibraryFactor(DenseFactor):
    """It gives the same factor as `DenseFactor`, so the substitutions are shared."""

    @property
    def scratch(self) -> int:
        return self.layout.padded(self.panels.rows) * (self.panels.columns + self.panels.rows)

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (A, D, E, shift), result),) = calls
        function, layout, stride = frame.function, self.layout, self.layout.stride()
        m, n, height = self.panels.rows, self.panels.columns, layout.padded(self.panels.rows)
        by_columns = Panels(m, n, 1, 1, height, stride)
        B, M = frame.scratch, frame.scratch + height * n * stride

        with function.range(0, n) as column:
            root = layout.spread(layout.load_element(D + column.index * stride).intrinsic("sqrt"))
            with function.range(0, m, layout.step) as rows:
                entries = layout.load(self.panels.at(A, rows.index, column.index))
                by_columns.at(B, rows.index, column.index).store(entries * root)
        _call(function, "dsyrk", "L", "N", m, n, 1.0, B, height, 0.0, M, height)
        with function.range(0, m) as row:
            diagonal = by_columns.at(M, row.index, row.index)
            enlarge_diagonal(diagonal, layout, shift, E + row.index * stride)
        failure = function.local(4)
        _call(function, "dpotrf", "L", m, M, height, failure)

        # From L Lᵀ to L Λ Lᵀ.
        layout.fill_with_zeros(result, self.size)
        with function.range(0, m) as column:
            root = layout.load_element(by_columns.at(M, column.index, column.index))
            inverse = failure.load(INT32).equals(0).select(1 / root, float("nan"))
            with function.range(column.index + 1, m) as row:
                entry = layout.load_element(by_columns.at(M, row.index, column.index))
                self.result.at(result, row.index, column.index).store(entry * inverse)
            self.result.at(result, column.index, column.index).store(inverse * inverse)


def called_by(code: bytes) -> dict[str, int]:
    """The address of each function that an object file may call here."""
    capsules = {
        f"jaxipm_{name}": importlib.import_module(f"scipy.linalg.{module}").__pyx_capi__[name]
        for name, module in FUNCTIONS.items()
        if f"jaxipm_{name}".encode() in code
    }
    return {name: _pointer_in(capsule, _name_of(capsule)) for name, capsule in capsules.items()}


def _call(function: Function, name: str, *arguments: Address | str | float) -> None:
    """Fortran takes every argument by its address."""

    def address(argument: Address | str | float) -> Address:
        if isinstance(argument, Address):
            return argument
        kind = {str: BYTE, int: INT32, float: DOUBLE}[type(argument)]
        place = function.local(8)
        place.store(
            function.constant(kind, ord(argument) if isinstance(argument, str) else argument)
        )
        return place

    function.external(f"jaxipm_{name}", VOID, *map(address, arguments))
