"""Small LPs of the kinds that users report against other solvers, with proven answers."""

import json
from pathlib import Path
from typing import Any

ARGUMENTS = ("c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds")
HARD_CASES = json.loads(Path(__file__).with_suffix(".json").read_text())


def arguments(case: dict[str, Any]) -> dict[str, Any]:
    """The fields of a case that `linprog` takes."""
    return {name: case[name] for name in ARGUMENTS}
