"""Linear rules, such as `profit = sales - costs` or `if staff > 0 then wages > 0`. They are
parsed, never run."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

from .errors import did_you_mean

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`"
    r"|(?P<sign><=|>=|==|[-+*/()<>=]))"
)
_RELATIONS = ("=", "==", "<=", ">=", "<", ">")
_DEEPEST = 20
_CONSTANT = ""
Sum = dict[str, float]


@dataclass(frozen=True)
class Comparison:
    """Σ coefficient × variable, set against a constant."""

    terms: tuple[tuple[str, float], ...]
    relation: Literal["=", "<=", "<"]
    constant: float

    def reversed(self, strict: bool) -> "Comparison":
        terms = tuple((name, -factor) for name, factor in self.terms)
        return Comparison(terms, "<" if strict else "<=", -self.constant)

    def opposites(self) -> tuple["Comparison", ...]:
        """One of them holds exactly when this does not."""
        if self.relation == "=":
            return self.reversed(strict=True), Comparison(self.terms, "<", self.constant)
        return (self.reversed(strict=self.relation == "<="),)


@dataclass(frozen=True)
class Rule:
    name: str
    then: Comparison
    conditions: tuple[Comparison, ...] = ()
    kind: Literal["rule", "soft", "bound", "sign"] = "rule"

    @property
    def ways(self) -> tuple[Comparison, ...]:
        """It holds if one of these does: its conclusion, or the opposite of a condition."""
        return self.then, *(side for condition in self.conditions for side in condition.opposites())

    @property
    def variables(self) -> set[str]:
        return {name for part in (self.then, *self.conditions) for name, _ in part.terms}


def parse_rule(name: str, text: str, variables: Collection[str], soft: bool = False) -> Rule:
    """Raises `ValueError` with the cause and the remedy."""
    parser, conditions = _Parser(text, variables), []
    if parser.takes("if"):
        conditions.append(parser.comparison())
        while parser.takes("and"):
            conditions.append(parser.comparison())
        parser.expects("then")
    then = parser.comparison()
    parser.expects("")
    return Rule(name, then, tuple(conditions), "soft" if soft else "rule")


def bound_rules(name: str, per: str, low: float, high: float) -> list[Rule]:
    sides = [((per, low), (name, -1.0))] * (low > 0) + [((name, 1.0), (per, -high))] * (high < math.inf)
    return [Rule(f"bounds.{name}", Comparison(terms, "<=", 0), kind="bound") for terms in sides]


def sign_rule(name: str) -> Rule:
    return Rule(f"{name} >= 0", Comparison(((name, -1.0),), "<=", 0), kind="sign")


class _Parser:
    def __init__(self, text: str, variables: Collection[str]) -> None:
        self._variables, self._tokens, at = variables, list[tuple[str, str]](), 0
        text = text.translate(str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*"})).strip()
        while at < len(text):
            if not (found := _TOKEN.match(text, at)):
                raise ValueError(f'cannot be read from "{text[at:].strip()[:20]}". Use + - * / = <= >= < >.')
            self._tokens.append((str(found.lastgroup), found[str(found.lastgroup)]))
            at = found.end()
        self._tokens = [("end", ""), *reversed(self._tokens)]

    def takes(self, *words: str) -> str | None:
        kind, text = self._tokens[-1]
        return self._tokens.pop()[1] if kind != "quoted" and text in words and kind != "end" else None

    def expects(self, word: str) -> None:
        if not (self.takes(word) or (word == "" and len(self._tokens) == 1)):
            raise self._unexpected(f'"{word}"' if word else "the end of the rule")

    def comparison(self) -> Comparison:
        left = self._sum(0)
        if not (relation := self.takes(*_RELATIONS)):
            raise self._unexpected("=, <= or >=")
        both = _added(left, self._sum(0), -1)
        if not all(map(math.isfinite, both.values())):
            raise ValueError("has a number that is too large. Correct it.")
        constant = -both.pop(_CONSTANT, 0.0)
        if not (terms := tuple((name, factor) for name, factor in both.items() if factor)):
            raise ValueError("compares no variable. Name one, or remove the rule.")
        found = Comparison(
            terms, "=" if relation in ("=", "==") else "<" if relation == "<" else "<=", constant
        )
        return found.reversed(strict=relation == ">") if ">" in relation else found

    def _sum(self, depth: int) -> Sum:
        total = _added({}, self._product(depth), 1)
        while sign := self.takes("+", "-"):
            for name, factor in self._product(depth).items():
                total[name] = total.get(name, 0.0) + (-factor if sign == "-" else factor)
        return total

    def _product(self, depth: int) -> Sum:
        left = self._factor(depth)
        while sign := self.takes("*", "/") or self._is_implied(left):
            right = self._factor(depth)
            if sign == "*" and left.keys() == {_CONSTANT}:
                left, right = right, left
            if right.keys() != {_CONSTANT}:
                raise ValueError(
                    'is not linear. Multiply only by numbers: write "a <= 2 * b" for "a / b <= 2".'
                )
            if sign == "/" and not right[_CONSTANT]:
                raise ValueError("divides by zero. Correct it.")
            left = _added({}, left, right[_CONSTANT] if sign == "*" else 1 / right[_CONSTANT])
        return left

    def _is_implied(self, left: Sum) -> str | None:
        """As in 2 staff."""
        return "*" if left.keys() == {_CONSTANT} and self._tokens[-1][1] in self._variables else None

    def _factor(self, depth: int) -> Sum:
        if depth > _DEEPEST:
            raise ValueError("is nested too deeply. Write it out.")
        if sign := self.takes("+", "-"):
            return _added({}, self._factor(depth + 1), -1 if sign == "-" else 1)
        if self.takes("("):
            inner = self._sum(depth + 1)
            self.expects(")")
            return inner
        kind, text = self._tokens[-1]
        if kind not in ("number", "name", "quoted"):
            raise self._unexpected("a variable or a number")
        if kind != "number" and text not in self._variables:
            raise ValueError(f'there is no variable "{text}".{did_you_mean(text, self._variables)}')
        self._tokens.pop()
        return {_CONSTANT: float(text)} if kind == "number" else {text: 1.0}

    def _unexpected(self, wanted: str) -> ValueError:
        found = f'has "{text}"' if (text := self._tokens[-1][1]) else "ends"
        return ValueError(
            f'{found} where {wanted} should be. Write a rule as "a = b + c" or "if a > 0 then b > 0".'
        )


def _added(one: Mapping[str, float], other: Mapping[str, float], times: float) -> Sum:
    return {name: one.get(name, 0.0) + times * other.get(name, 0.0) for name in {**one, **other}}
