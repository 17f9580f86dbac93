"""The grammar of formulas: text in, a syntax tree out. No text is ever handed to Python's own parser."""

import math
import re
import unicodedata
from typing import NamedTuple

MAX_LENGTH = 10_000
MAX_DEPTH = 64

_PASTED = {"−–‐‑": "-", "×·⋅∗": "*", "÷∕": "/", "“”„": '"', "‘’": "'", "\u200b\ufeff": " "}
_PASTED |= {"≤": "<=", "≥": ">=", "≠": "!="}
_PASTED_SIGNS = str.maketrans({sign: plain for signs, plain in _PASTED.items() for sign in signs})
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<superscript>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<name>[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*|`[^`]+`)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<sign>\*\*|<=|>=|==|!=|[-+*/^<>(),\[\]])
    |(?P<space>\s+)
    |(?P<other>.)""",
    re.VERBOSE,
)
_QUOTED = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)""")
_WHOLE_NUMBER = re.compile(r"([0-9]++)(?:\.0+)?")
_COMPARISON, _SUM, _PRODUCT, _POWER = range(4)
_LEVELS = {
    _COMPARISON: {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"},
    _SUM: {"+": "add", "-": "sub"},
    _PRODUCT: {"*": "mul", "/": "div"},
    _POWER: {"**": "pow", "^": "pow"},
}
_OPERATORS = {sign: (level, op) for level, signs in _LEVELS.items() for sign, op in signs.items()}


class FormulaError(ValueError):
    """A mistake in one formula; the caller knows which, and adds that to the message."""


class Item(NamedTuple):
    """One step of a formula in postfix order: it takes `arity` values off the stack and puts one on."""

    kind: str  # number, name, on_link, operator or call
    text: str
    arity: int = 0
    link: str = ""


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(formula: str) -> list[Item]:
    """Parse a formula into postfix order."""
    if len(formula) > MAX_LENGTH:
        raise FormulaError(f"the formula has {len(formula):,} characters; the limit is {MAX_LENGTH:,}")
    return _Parser(_tokens(formula)).parse()


def plain_id(text: str) -> str:
    """The id of a node or link without what spreadsheets add or drop: 007, 7.0 and 7 are one id."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    whole = _WHOLE_NUMBER.fullmatch(text)
    return (whole[1].lstrip("0") or "0") if whole else text


def _tokens(formula: str) -> list[_Token]:
    parts = _QUOTED.split(unicodedata.normalize("NFC", formula))
    parts[::2] = [part.translate(_PASTED_SIGNS) for part in parts[::2]]
    text = "".join(parts)
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, column = str(match.lastgroup), match.start() + 1
        if kind == "other":
            raise FormulaError(f"{match[0]!r} at column {column} is not allowed in a formula")
        if kind == "superscript":
            exponent = unicodedata.normalize("NFKC", match[0]).replace("−", "-")
            tokens += [_Token("sign", "^", column), _Token("number", exponent, column)]
        elif kind != "space":
            tokens.append(_Token(kind, match[0], column))
    return [*tokens, _Token("end", "", len(text) + 1)]


class _Parser:
    """Precedence climbing. Powers bind tightest and to the right, so -x^2 is -(x^2)."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._pending = tokens[::-1]
        self._items: list[Item] = []

    def parse(self) -> list[Item]:
        self._expression(_COMPARISON, 0)
        token = self._pending[-1]
        if token.text == ",":
            raise FormulaError(f"unexpected ',' at column {token.column}; decimals in a formula take a point")
        if token.kind != "end":
            raise self._unexpected("an operator such as '*'")
        return self._items

    def _expression(self, weakest: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise FormulaError(f"the formula is nested more than {MAX_DEPTH} deep")
        self._operand(depth)
        compared = False
        while (found := _OPERATORS.get(self._pending[-1].text)) and found[0] >= weakest:
            strength, op = found
            token = self._pending.pop()
            if strength == _COMPARISON and compared:
                raise FormulaError(f"comparisons cannot be chained (column {token.column}); write (a < b) * (b < c)")
            compared = strength == _COMPARISON
            self._expression(min(strength + 1, _POWER), depth + 1)
            self._items.append(Item("operator", op, 2))

    def _operand(self, depth: int) -> None:
        token = self._pending[-1]
        if self._accept("-"):
            self._expression(_POWER, depth + 1)
            self._items.append(Item("operator", "neg", 1))
        elif self._accept("+"):
            self._expression(_POWER, depth + 1)
        elif self._accept("("):
            self._expression(_COMPARISON, depth + 1)
            self._expect(")")
        elif token.kind == "number":
            if math.isinf(float(token.text)):
                raise FormulaError(f"the number at column {token.column} is too large")
            self._items.append(Item("number", self._pending.pop().text))
        elif token.kind == "name":
            self._named(self._pending.pop().text.strip("`"), depth)
        else:
            raise self._unexpected("a number, a name or '('")

    def _named(self, name: str, depth: int) -> None:
        if self._accept("("):
            arity = 0
            while arity == 0 or self._accept(","):
                self._expression(_COMPARISON, depth + 1)
                arity += 1
            self._expect(")")
            self._items.append(Item("call", name, arity))
        elif self._accept("["):
            if self._pending[-1].kind != "text":
                raise self._unexpected(f'a link id in quotes, as in {name}["4"],')
            self._items.append(Item("on_link", name, link=plain_id(self._pending.pop().text[1:-1])))
            self._expect("]")
        else:
            self._items.append(Item("name", name))

    def _accept(self, sign: str) -> bool:
        return self._pending[-1].text == sign and bool(self._pending.pop())

    def _expect(self, sign: str) -> None:
        if not self._accept(sign):
            raise self._unexpected(repr(sign))

    def _unexpected(self, wanted: str) -> FormulaError:
        token = self._pending[-1]
        found = "the end of the formula" if token.kind == "end" else repr(token.text[:40])
        return FormulaError(f"expected {wanted} at column {token.column}, found {found}")
