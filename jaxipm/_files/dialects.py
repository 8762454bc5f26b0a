"""What some programs mean by their files, where only their comments can tell."""

import re

from jaxipm._files.values import parse_number

COIN_OR_HEADER = re.compile(r"^[ \t]*\\Problem\s+name:", re.I | re.M)
GLPK_HEADER = re.compile(r"\*\s+Non-zeros:.*\s+\*\s+Format:\s+(Free|Fixed)\s+MPS", re.I)
GLPK_CONSTANT = re.compile(r"\\\*\s+constant\s+term\s+=\s+(\S+)\s+\*\\", re.I)
OR_TOOLS_HEADER = re.compile(r"\\\s*Generated\s+by\s+MPModelProtoExporter", re.I)
PULP_MAXIMIZE = re.compile(r"^[ \t]*\*SENSE:Max", re.I | re.M)


def mps_maximizes(text: str) -> bool:
    """PuLP gives the sense in a comment."""
    return bool(PULP_MAXIMIZE.search(text))


def mps_rhs_is_the_constant(text: str) -> bool:
    """GLPK writes the objective's constant as its right-hand side, and others the negative."""
    return bool(GLPK_HEADER.search(text))


def lp_commented_constant(text: str) -> float:
    """GLPK gives the objective's constant in a comment."""
    comment = GLPK_CONSTANT.search(text)
    return parse_number(comment[1]) if comment else 0.0


def lp_omits_infinite_lower_bounds(text: str) -> bool:
    """By `x <= 5`, OR-Tools means that x has no lower bound, and others that it is 0."""
    return bool(OR_TOOLS_HEADER.search(text))


def lp_free_keeps_upper_bounds(text: str) -> bool:
    """COIN-OR writes `x <= 5` and then `x Free` for a variable with no lower bound."""
    return bool(COIN_OR_HEADER.search(text))
