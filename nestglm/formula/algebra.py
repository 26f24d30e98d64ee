"""R's formula operators: from the tree of a right side to its terms."""

from collections.abc import Iterable

from nestglm import limits
from nestglm.errors import FormulaError
from nestglm.expressions.syntax import Node, quoted
from nestglm.formula.random_terms import RandomTerm
from nestglm.notes import Note

# Each term's set of keys, mapped to those keys in written order.
Terms = dict[frozenset[str], tuple[str, ...]]

_OPERATORS = ("+", "-", "*", "/", ":", "^", "%in%")
_MAX_PRODUCTS = 100 * limits.DESIGN_COLUMNS


class Expansion:
    """What a right side asks for: terms, an intercept, offsets and random effects.

    Given an `earlier` right side, the tree revises it, and `.` stands for its terms.
    """

    def __init__(self, tree: Node, earlier: "Expansion | None" = None) -> None:
        self.intercept: bool = earlier.intercept if earlier else True
        self.offsets: dict[str, str] = dict(earlier.offsets) if earlier else {}
        self.random: dict[object, RandomTerm] = dict(earlier.random) if earlier else {}
        self.spellings: dict[str, str] = dict(earlier.spellings) if earlier else {}
        self.notes: list[str] = []
        self._earlier = earlier
        self._products = 0
        self.terms: list[tuple[str, ...]] = sorted(self._expand(tree, outermost=True).values(), key=len)

    def _expand(self, node: Node, outermost: bool = False, removing: bool = False) -> Terms:
        """`outermost` holds while only +, - and brackets lie between the node and the ~."""
        operator = _operator(node)
        if operator in ("+", "-"):
            return self._sum(node, outermost, removing)
        if operator == "^":
            return self._power(node)
        if operator in _OPERATORS:
            return self._product(node)
        if operator in ("|", "||"):
            raise FormulaError(
                f"'{node.text}': a random intercept needs its brackets, as in x + (1|site). "
                "For 'or', use I(a | b).",
                code="bad_term",
            )
        if node.kind == "brackets":
            inner = node.children[0]
            if _operator(inner) in ("|", "||"):
                return self._random_effects(inner, outermost, removing)
            if not _operator(inner) or _operator(inner) in _OPERATORS:
                return self._expand(inner, outermost, removing)
        if node.is_call("shared") and len(node.children) == 1 and _is_random(node.children[0]):
            return self._random_effects(node.children[0], outermost, removing, shared=True)
        if node.kind == "literal" and node.text in ("0", "1") and outermost:
            self.intercept = (node.value == 1) != removing
            return {}
        if self._earlier and node.kind == "name" and node.text == ".":
            return _unique(self._earlier.terms)
        if self._earlier and removing and outermost and self.offsets.pop(node.key, None):
            return {}
        if node.is_call("offset"):
            if removing or not outermost or len(node.children) != 1:
                raise FormulaError(
                    f"'{node.text}': an offset takes one value and is added: x + offset(z).", code="bad_term"
                )
            self.offsets.setdefault(node.key, node.text)
            return {}
        self.spellings.setdefault(node.key, _label(node))
        return {frozenset([node.key]): (node.key,)}

    def _sum(self, node: Node, outermost: bool, removing: bool) -> Terms:
        signs = (node.value,) if node.kind == "prefix" else ("+", *node.value)
        terms: Terms = {}
        for sign, child in zip(signs, node.children, strict=True):
            found = self._expand(child, outermost, removing != (sign == "-"))
            if sign == "+":
                terms = _unique([*terms.values(), *found.values()])
                continue
            if found and not found.keys() & terms.keys():
                self.notes.append(
                    Note(
                        f"'- {child.text}' does nothing: in a formula, minus removes an earlier term, and "
                        "there is no such term. To subtract, use I(a - b).",
                        "minus_does_nothing",
                    )
                )
            terms = {keys: term for keys, term in terms.items() if keys not in found}
        return terms

    def _product(self, node: Node) -> Terms:
        left = self._operand(node.children[0], node)
        for operator, child in zip(node.value, node.children[1:], strict=True):
            if operator not in _OPERATORS or (operator == "%in%" and child.is_call("c")):
                raise FormulaError(f"To compute '{node.text}', write I({node.text}).", code="bad_term")
            right = self._operand(child, node)
            if len(left) == 1 and left.keys() == right.keys():
                self.notes.append(
                    Note(
                        f"In '{node.text}', a term crossed with itself is just that term, as in R. "
                        f"For its square, write I({child.text}^2).",
                        "crossed_with_itself",
                    )
                )
            if operator == "%in%":
                left = self._cross(left, _merged(right))
            elif operator == "/":
                left = self._nest(left, right)
            else:
                margins = [*left.values(), *right.values()] if operator == "*" else []
                left = _unique([*margins, *self._cross(left, right).values()])
        return left

    def _operand(self, node: Node, whole: Node) -> Terms:
        if _has_number(node):
            raise FormulaError(
                f"'{whole.text}' crosses terms, so it can't hold a number. To compute it, write "
                f"I({whole.text}).",
                code="bad_term",
            )
        terms = self._expand(node)
        if not terms:
            raise FormulaError(f"In '{whole.text}', '{node.text}' leaves no term to cross.", code="bad_term")
        return terms

    def _power(self, node: Node) -> Terms:
        base, exponent = node.children
        power = exponent.value if exponent.kind == "literal" else None
        if not (isinstance(power, float) and power.is_integer() and power >= 1):
            raise FormulaError(
                f"In '{node.text}', ^ crosses terms, and needs a whole number from 1. "
                f"For a power, write I({node.text}).",
                code="bad_term",
            )
        terms = single = self._operand(base, node)
        if len(single) == 1:
            self.notes.append(
                Note(
                    f"'{node.text}' means just '{base.text}', because outside I() ^ crosses terms, as in R. "
                    f"For the power, write I({node.text}).",
                    "power_outside_I",
                )
            )
        for _ in range(min(int(power), len(single)) - 1):
            terms = self._cross(single, terms)
        return terms

    def _cross(self, left: Terms, right: Terms) -> Terms:
        self._products += len(left) * len(right)
        if self._products > _MAX_PRODUCTS:
            raise _too_many_terms()
        return _unique(tuple(dict.fromkeys(a + b)) for a in left.values() for b in right.values())

    def _nest(self, outer: Terms, inner: Terms) -> Terms:
        return _unique([*outer.values(), *self._cross(_merged(outer), inner).values()])

    def _random_effects(self, bar: Node, outermost: bool, removing: bool, shared: bool = False) -> Terms:
        def refusal(problem: str) -> FormulaError:
            return FormulaError(f"({bar.text}): {problem}.", code="bad_random_effect", term=bar.text)

        if len(bar.value) > 1:
            raise refusal("write one bar, as in (1|site)")
        if not outermost or (removing and not self._earlier):
            raise refusal("a random effect can only be added, as in x + (1|site). For 'or', use I(a | b)")
        if _operator(bar.children[0]) in ("<", ">", "<=", ">=", "==", "!=", "&"):
            raise refusal(
                "before the bar stand 1 and any slopes, as in (1 + cover|site). For 'or', use I(a | b)"
            )
        effects = Expansion(bar.children[0])
        slopes = tuple(":".join(effects.spellings[key] for key in keys) for keys in effects.terms)
        if effects.offsets or effects.random or not (slopes or effects.intercept):
            raise refusal("before the bar stand 1 and any slopes, as in (1 + cover|site)")
        if shared and slopes:
            raise refusal("causes can share only an intercept, as in shared(1|year)")
        blocks = [(effects.intercept, slopes)]
        if bar.value == ("||",):
            blocks = [*[(True, ())] * effects.intercept, *((False, (slope,)) for slope in slopes)]
        for columns in self._groupings(bar.children[1], bar).values():
            for term in (RandomTerm(columns, *block, shared) for block in blocks):
                if not removing:
                    self.random.setdefault(term.key, term)
                elif self.random.pop(term.key, None) is None:
                    raise refusal("the model has no such random effect to remove")
        return {}

    def _groupings(self, node: Node, bar: Node) -> Terms:
        """The columns of each grouping. As in lme4, `site/plot` is `site` and `site:plot`."""
        if node.kind == "name":
            return _unique([(node.value,)])
        is_wrapped = node.is_call("factor", "as.factor", "C") and len(node.children) == 1
        if is_wrapped or node.kind == "brackets":
            return self._groupings(node.children[0], bar)
        if node.kind != "chain" or not set(node.value) <= {":", "/"}:
            raise FormulaError(
                f"({bar.text}): a group is a column, or columns joined by : or /. For crossed groups write "
                "(1|site) + (1|year). For a computed group, make a column that names it.",
                code="bad_term",
            )
        left, *others = (self._groupings(child, bar) for child in node.children)
        for operator, right in zip(node.value, others, strict=True):
            left = self._nest(left, right) if operator == "/" else self._cross(left, right)
        return left


def _operator(node: Node) -> str:
    """The first operator of a chain, the sign of a prefix, or nothing."""
    if node.kind == "chain":
        return next((operator for operator in node.value if operator in _OPERATORS), node.value[0])
    return node.value if node.kind == "prefix" else ""


def _is_random(node: Node) -> bool:
    """Whether it is `1|site` or the like, and not the "or" of two columns."""
    return _operator(node) in ("|", "||") and _has_number(node.children[0])


def _has_number(node: Node) -> bool:
    if node.kind == "brackets" or _operator(node) in ("+", "-"):
        return any(map(_has_number, node.children))
    return node.kind == "literal" and isinstance(node.value, float)


def _label(node: Node) -> str:
    """The spelling of one variable or expression, such that it can stand beside others."""
    if node.kind in ("literal", "list"):
        raise FormulaError(
            f"{node.text} can't be a term. Put arithmetic inside I(), as in I(day - 20), "
            "and an odd column name in backticks, as in `nest height`.",
            code="bad_term",
        )
    if node.kind == "name" and node.text == ".":
        raise FormulaError("'.' for all other columns is not supported: name each variable.", code="bad_term")
    if node.kind == "name" and node.text == "Intercept":
        return quoted(node.text)
    if not _operator(node):
        return node.text
    if _swallows_terms(node):
        raise FormulaError(
            f"'{node.text}' would be read as one value, not as several terms. "
            "Put the comparison inside I(), as in x + I(day > 21).",
            code="bad_term",
        )
    return f"({node.text})"


def _swallows_terms(node: Node) -> bool:
    operations = (child for child in node.children if _operator(child))
    return any(
        (child.kind == "chain" and _operator(child) in ("+", "-", "*", "/", ":")) or _swallows_terms(child)
        for child in operations
    )


def _unique(terms: Iterable[tuple[str, ...]]) -> Terms:
    found: Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > limits.DESIGN_COLUMNS:
            raise _too_many_terms()
    return found


def _merged(terms: Terms) -> Terms:
    """The one term that holds every variable of these."""
    return _unique([tuple(dict.fromkeys(key for term in terms.values() for key in term))])


def _too_many_terms() -> FormulaError:
    return FormulaError(
        f"The formula expands to too many terms: the limit is {limits.DESIGN_COLUMNS:,}. "
        "Cross fewer variables, or lower the power after ^.",
        code="too_large",
    )
