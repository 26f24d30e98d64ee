"""A model's text as one `Side` for each parameter."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from nestglm import limits
from nestglm.errors import FormulaError, suggestion
from nestglm.expressions.syntax import Node, parse, parse_text
from nestglm.expressions.tokens import Token, spelling, statements
from nestglm.formula.algebra import Expansion
from nestglm.formula.random_terms import RandomTerm
from nestglm.formula.scope import Scope, capture, variables_of
from nestglm.notes import Note
from nestglm.study.spans import Spans

DEFAULT_PARAMETER = "dsr"


@dataclass(frozen=True)
class Term:
    """A main effect or an interaction. `a.factors < b.factors` means that a is marginal to b."""

    label: str
    factors: frozenset[str]

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """The expressions that are multiplied, in written order."""
        tree = parse_text(self.label)
        return tree.children if len(self.factors) > 1 else (tree,)


@dataclass(frozen=True)
class Side:
    """The right side of one parameter's formula."""

    intercept: bool = True
    terms: tuple[Term, ...] = ()
    offsets: tuple[str, ...] = ()
    random: tuple[RandomTerm, ...] = ()
    notes: tuple[str, ...] = field(default=(), compare=False)

    @property
    def offset_nodes(self) -> tuple[Node, ...]:
        return tuple(map(parse_text, self.offsets))

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """Each distinct expression in the terms and offsets."""
        nodes = [*(node for term in self.terms for node in term.nodes), *self.offset_nodes]
        return tuple({node.key: node for node in nodes}.values())

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """For each grouping that has random effects, the columns that name its groups."""
        return tuple(dict.fromkeys(term.columns for term in self.random))

    @cached_property
    def all_nodes(self) -> tuple[Node, ...]:
        """The same as `nodes`, with those of random slopes."""
        return (*self.nodes, *(node for term in self.random if term.slopes for node in side_of(term).nodes))

    def variables(self, spans: Spans, scope: Scope) -> tuple[str, ...]:
        """The variables of `spans` that it uses, without the groups. Any unknown name is an error."""
        return variables_of(self.all_nodes, spans, scope)

    def smooths(self, scope: Scope) -> list[Node]:
        return [] if callable(scope.get("s")) else [node for node in self.nodes if node.is_call("s")]

    def with_smooths_completed(self, scope: Scope) -> "Side":
        """With the factor of each `by`, and without a term that a smooth holds as its straight part."""
        terms, notes = list(self.terms), list(self.notes)
        for node in self.smooths(scope):
            for argument, word in zip(node.children, node.keywords, strict=True):
                own = [term for term in terms if term.factors == {argument.key}]
                if word == "by" and not own:
                    terms += _parse_model(f"~ {argument.text}")[DEFAULT_PARAMETER].terms
                elif word not in ("by", "k") and own:
                    terms.remove(own[0])
                    text = f"{node.text} holds the straight line in {argument.text} already, so that term is left out."
                    notes.append(Note(text, "line_in_smooth", "info", term=argument.text))
        return self if tuple(terms) == self.terms else replace(self.with_terms(terms), notes=tuple(notes))

    def term_variables(self, term: Term, spans: Spans, scope: Scope) -> tuple[str, ...]:
        return variables_of(term.nodes, spans, scope)

    def with_terms(self, terms: Iterable[Term]) -> "Side":
        """The same intercept, offsets and groups, with these terms in R's order."""
        return replace(self, terms=tuple(sorted(dict.fromkeys(terms), key=lambda term: len(term.factors))))

    def __str__(self) -> str:
        lead = ["0"] if not self.intercept else [] if self.terms else ["1"]
        return " + ".join(
            [*lead, *(term.label for term in self.terms), *self.offsets, *map(str, self.random)]
        )


def side_of(term: RandomTerm) -> Side:
    """The columns that a random term's effects multiply."""
    return _parse_model(f"~ {term.effects}")[DEFAULT_PARAMETER]


def model_text(model: object) -> str | None:
    """The text of a model that is given as text or as a `formulaic.Formula`; None for anything else."""
    if isinstance(model, str):
        return model
    if "formulaic" not in sys.modules:
        return None
    from nestglm.formula import exchange

    return exchange.formula_text(model) if isinstance(model, exchange.Formula) else None


def parse_model(model: object) -> dict[str, Side]:
    """Each left side with its right side, in written order."""
    if (text := model_text(model)) is None:
        raise FormulaError(
            "A model is text in one string, such as 'dsr ~ age', or a formulaic.Formula, not a "
            f"{type(model).__name__}.",
            code="bad_formula",
        )
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"The formula has {len(text):,} characters: the limit is {limits.FORMULA_CHARACTERS:,}. "
            "Compute long expressions as columns of the data.",
            code="too_large",
        )
    return dict(_parse_model(text))


def revised_sides(change: object, sides: Mapping[str, Side], main: str) -> dict[str, Side]:
    """The sides that `change` gives anew: `+ cover - age` for the main parameter, `rho ~ . + age` for any."""
    text = model_text(change)
    if text is None or len(text) > limits.FORMULA_CHARACTERS:
        return parse_model(change)
    revised = {}
    for tokens in statements(text):
        texts = [token.text for token in tokens]
        name, start = _left_side(tokens) if "~" in texts else (main, 0)
        name = main if texts[0] in ("~", ".") else name
        if start == 0 and texts[0] in ("+", "-"):
            tokens = [Token("name", ".", False), *tokens]
        tree = parse(tokens, start)
        if start == 0 and "." not in tree.names:
            raise FormulaError(
                f"'{tree.text}' could be added, or replace the terms. Put + or ~ before it.",
                code="bad_formula",
            )
        if name in revised:
            raise FormulaError(f"'{name}' has two changes. Join them in one.", code="two_formulas")
        earlier = Expansion(parse_text(str(sides.get(name, Side())))) if "." in tree.names else None
        revised[name] = _side(Expansion(tree, earlier))
    return revised


def named_terms(text: str, sides: Mapping[str, Side], argument: str) -> list[tuple[str, Term]]:
    """The terms that `age` names in any parameter's formula, or `rho ~ age` in one, with their parameters."""
    labels, found = [term.label for side in sides.values() for term in side.terms], []
    for parameter, wanted in parse_model(text if "~" in text else f"~ {text}").items():
        # `risk` stands for each of `risk.predation` and the other causes.
        family = (
            [parameter]
            if parameter in sides
            else [name for name in sides if name.startswith(f"{parameter}.")]
        )
        present = [(name, term) for name in (family if "~" in text else sides) for term in sides[name].terms]
        for factors in (term.factors for term in wanted.terms):
            if not (places := [(name, term) for name, term in present if term.factors == factors]):
                raise FormulaError(
                    f"{argument} names '{text}', which is not a term.{suggestion(text, labels)}",
                    code="unknown_term",
                )
            found += places
    return found


def capture_scope(sides: Iterable[Side]) -> dict[str, object]:
    """The caller's functions and constants that these sides name."""
    return capture(node for side in sides for node in side.all_nodes)


@lru_cache(maxsize=1024)
def _parse_model(text: str) -> dict[str, Side]:
    sides: dict[str, Side] = {}
    for tokens in statements(text):
        parameter, start = _left_side(tokens)
        if parameter in sides:
            raise FormulaError(
                f"'{parameter}' has two formulas. Join their terms with + in one.", code="two_formulas"
            )
        if start == len(tokens):
            raise FormulaError(
                f"Nothing follows '{parameter} ~'. For a constant, write '{parameter} ~ 1'.",
                code="bad_formula",
            )
        sides[parameter] = _side(Expansion(parse(tokens, start)))
    if not sides:
        raise FormulaError("The formula is empty. The simplest is 'dsr ~ 1'.", code="bad_formula")
    return sides


def _side(found: Expansion) -> Side:
    terms = tuple(
        Term(":".join(found.spellings[key] for key in keys), frozenset(keys)) for keys in found.terms
    )
    return Side(
        found.intercept,
        terms,
        tuple(found.offsets.values()),
        tuple(found.random.values()),
        tuple(found.notes),
    )


def _left_side(tokens: list[Token]) -> tuple[str, int]:
    """The parameter, and where its right side starts."""
    texts = [token.text for token in tokens]
    if "~" not in texts:
        raise FormulaError(
            f"'{spelling(tokens)}' has no ~. Write a parameter, ~ and terms: 'dsr ~ age'.", code="bad_formula"
        )
    tilde = texts.index("~")
    if tilde > 1 or (tilde == 1 and tokens[0].kind not in ("name", "quoted")):
        raise FormulaError(
            f"The left of ~ must be one parameter, such as dsr or rho, not '{spelling(tokens[:tilde])}'. "
            "The outcome comes from the study.",
            code="bad_formula",
        )
    name = texts[0].strip("`") if tilde else DEFAULT_PARAMETER
    # RMark calls daily survival S.
    return DEFAULT_PARAMETER if name == "S" else name, tilde + 1
