"""R-style formulas to design matrices.

Text becomes a `Side` through `tokens`, `syntax` and `algebra`. `learn` evaluates its expressions on a
study's spans (`evaluate`, with the functions in `library`), has formulaic build the columns (`matrices`,
`contrasts`), and returns an `Encoder` that does the same for new spans.
"""

from nestglm.formula.encoder import Design, Encoder
from nestglm.formula.learning import learn
from nestglm.formula.random_terms import RandomTerm, group_term
from nestglm.formula.sides import (
    Side,
    Term,
    capture_scope,
    model_text,
    named_terms,
    parse_model,
    revised_sides,
    side_of,
)

__all__ = [
    "Design",
    "Encoder",
    "RandomTerm",
    "Side",
    "Term",
    "capture_scope",
    "group_term",
    "learn",
    "model_text",
    "named_terms",
    "parse_model",
    "revised_sides",
    "side_of",
]
