"""One module for each solver that jaxipm is compared with.

`on_workload` and its variants do all that can be done before the clock starts, and return the call
to time, which gives the optimal values. `verdict` solves one problem in `linprog`'s terms, and
gives its status in SciPy's numbers and its value.
"""

from collections.abc import Callable
from typing import Any

Call = Callable[[], Any]

UNDECIDED = 4
