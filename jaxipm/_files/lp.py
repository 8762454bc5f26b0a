"""The statements of the CPLEX LP format."""

import math
import re

from jaxipm._files import dialects
from jaxipm._files.draft import Column, Draft, Row, Side
from jaxipm._files.errors import ContentError, unsupported
from jaxipm._files.lp_names import check_names
from jaxipm._files.lp_tokens import Cursor, check_complete
from jaxipm._files.values import as_coefficient, parse_number

MIRRORED = {"L": "G", "G": "L", "E": "E"}
BOUNDED_SIDES: dict[str, tuple[Side, ...]] = {
    "L": ("upper",),
    "G": ("lower",),
    "E": ("lower", "upper"),
}
UNSUPPORTED = {"semi": "semi-continuous variables", "sos": "SOS constraints"}
NAME_COMMENT = re.compile(r"^\\ ?Problem name:(.*)", re.I | re.M)
# These names hold a space, so that they cannot clash with any in the file.
OBJECTIVE = "the objective"
UNNAMED_ROW = "row {}"


def parse_lp(text: str) -> Draft:
    """Read a text that begins with the heading of its objective."""
    check_complete(text)
    reader = _Reader(text)
    try:
        draft = reader.read(dialects.lp_commented_constant(text))
    except ContentError as error:
        raise ContentError(str(error), error.line or reader.words.previous.line) from None
    check_names(draft.columns)
    if dialects.lp_omits_infinite_lower_bounds(text):
        for column in draft.columns.values():
            if "upper" in column.bounds:
                column.bounds.setdefault("lower", -math.inf)
    draft.check_negative_upper_bounds("write '-inf <=' or '0 <=' before it")
    if comment := NAME_COMMENT.search(text):
        draft.name = comment[1].strip()
    return draft


class _Reader:
    def __init__(self, text: str) -> None:
        self.draft = Draft(objective=OBJECTIVE)
        self.binaries: list[Column] = []
        self.words = Cursor(text)
        self.free_keeps_upper = dialects.lp_free_keeps_upper_bounds(text)

    def read(self, constant: float) -> Draft:
        words = self.words
        self.draft.maximize = words.take().text == "maximize"
        words.accept("label")
        objective = self.draft.add_row(Row(OBJECTIVE, "N"))
        # A draft holds the constant as MPS does: on the right-hand side.
        objective.set_rhs(-constant - self._expression(objective)[0])
        while (section := words.expect("heading", "+, - or a new section")) != "end":
            while words.next.kind != "heading":
                self._statement(section)
        if words.next.kind != "nothing":
            raise ContentError("the file goes on after End", words.next.line)
        for column in self.binaries:
            column.bounds["lower"] = max(column.bounds.get("lower", 0.0), 0.0)
            column.bounds["upper"] = min(column.bounds.get("upper", 1.0), 1.0)
        return self.draft

    def _statement(self, section: str) -> None:
        if section in UNSUPPORTED:
            raise unsupported(UNSUPPORTED[section], self.words.next.line)
        if section == "constraints":
            self._constraint()
        elif section == "bounds":
            self._bound()
        else:
            column = self._variable()
            column.integer = True
            if section == "binary":
                self.binaries.append(column)

    def _constraint(self) -> None:
        words = self.words
        label = words.accept("label")
        row = self.draft.add_row(Row(label or UNNAMED_ROW.format(len(self.draft.rows)), "E"))
        # Without a name, an empty row cannot be told from the stray end of the one before.
        if not label and words.next.kind == "relation":
            raise words.unexpected("a new constraint")
        has_terms = words.next.kind != "relation"
        left, has_variables = self._expression(row)
        row.kind = words.relation("+, -, <=, >= or =")
        if has_terms and not has_variables:
            self._after_a_left_limit(row, left)
        else:
            row.set_rhs(words.number() - as_coefficient(left))
        # Otherwise the end of "x >= 2 + y" would become the start of the next constraint.
        if words.next.line == words.previous.line and words.next.kind != "label":
            raise words.unexpected("the end of the line after the right-hand side")

    def _after_a_left_limit(self, row: Row, left: float) -> None:
        """The rest of `1 <= x + y <= 2`, or of an empty row such as `0 <= 2`."""
        if self.words.next.kind not in ("sign", "number", "name", "["):
            raise self.words.unexpected("a number or a variable")
        constant, has_variables = self._expression(row)
        if not has_variables and self.words.next.kind != "relation":
            row.set_rhs(constant - as_coefficient(left))
            return
        self._second_relation(row.kind)
        limits = left - as_coefficient(constant), self.words.number() - constant
        row.set_limits(*(limits if row.kind == "L" else limits[::-1]))

    def _second_relation(self, first: str) -> None:
        expected = "a second limit (a single limit goes on the right)"
        if self.words.relation(expected) != first or first == "E":
            raise ContentError("two limits need two '<=' or two '>='")

    def _expression(self, row: Row) -> tuple[float, bool]:
        """Enter the terms of a sum in the row. Returns its constant, and if it has variables."""
        words, constant, has_variables = self.words, 0.0, False
        more = words.next.kind in ("sign", "number", "name", "[")
        while more:
            value = words.sign()
            if number := words.accept("number"):
                value *= parse_number(number)
            if words.next.kind == "name":
                self._variable().add_term(row, value)
                has_variables = True
            elif number:
                constant += value
            elif words.accept("["):
                self._quadratic_terms(row, value)
            else:
                raise words.unexpected("a number or a variable")
            more = words.next.kind == "sign"
        if math.isnan(constant):
            raise ContentError("infinite constants of both signs")
        return constant, has_variables

    def _quadratic_terms(self, row: Row, sign: float) -> None:
        """The rest of `[ 2 x ^ 2 + 3 x * y ] / 2`."""
        words = self.words
        if row.name != OBJECTIVE:
            raise unsupported("quadratic constraints")
        while not words.accept("]"):
            value = sign * words.sign() * parse_number(words.accept("number") or "1")
            first = second = self._variable()
            if words.accept("^"):
                self._two("the exponent 2")
            else:
                words.expect("*", "'^ 2' or '*'")
                second = self._variable()
            self.draft.add_product(first, second, value / 2)
            if words.next.kind not in ("sign", "]"):
                raise words.unexpected("+, - or ]")
        # Without the divisor, some solvers halve the terms and others do not.
        words.expect("/", "'/ 2'")
        self._two("the divisor 2")

    def _two(self, expected: str) -> None:
        if self.words.next.kind != "number" or parse_number(self.words.next.text) != 2:
            raise self.words.unexpected(expected)
        self.words.take()

    def _bound(self) -> None:
        words, limits = self.words, []
        if words.next.kind != "name":
            value, first = words.number(), words.relation("<=, >= or =")
            column = self._variable()
            limits.append((MIRRORED[first], value))
            if words.next.kind == "relation":
                self._second_relation(first)
                limits.append((first, words.number()))
        else:
            column = self._variable()
            if words.next.text.lower() == "free":
                limits.append(("G", -math.inf))
                # Other programs write COIN-OR's comment too, so the statements must match as well.
                as_coin_or = words.take().text == "Free" and column.bounds.keys() == {"upper"}
                if not (as_coin_or and self.free_keeps_upper):
                    limits.append(("L", math.inf))
            else:
                limits.append((words.relation("<=, >=, = or 'free'"), words.number()))
        for kind, value in limits:
            for side in BOUNDED_SIDES[kind]:
                column.bounds.pop(side, None)  # In this format the last bound counts.
                column.set_bound(side, value, words.previous.line)

    def _variable(self) -> Column:
        return self.draft.ensure_column(self.words.expect("name", "a variable"))
