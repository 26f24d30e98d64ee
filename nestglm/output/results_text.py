"""The sentences of a results section, each filled from a table that stands beside it."""

from collections.abc import Iterator

import pandas as pd

from nestglm.confidence import RESULT_COLUMNS
from nestglm.digits import places_for, shown
from nestglm.errors import counted, listing
from nestglm.output import subjects
from nestglm.output.analysis import Analysis
from nestglm.prediction.stages import WHOLE
from nestglm.selection.table import AICTable

# More numbers than this are read better in their table.
_MOST_IN_A_SENTENCE = 6
_COMPETITIVE = 2


def estimates(rows: pd.DataFrame, analysis: Analysis) -> list[str]:
    """Each row as `0.278 (SE 0.037; 95% CI 0.211 to 0.357)`, with the digits of its table."""
    results, texts = rows[list(RESULT_COLUMNS)], []
    spread, interval = ("SD", "CrI") if analysis.source == "posterior" else ("SE", "CI")
    for row, places in zip(results.to_numpy(float), places_for(results), strict=True):
        estimate, se, lower, upper = (f"{value:z.{places}f}" for value in row)
        missing = pd.isna(row)
        details = [f"{spread} {se}"] * (not missing[1])
        details += ["no interval" if missing[2:].any() else f"{analysis.level} {interval} {lower} to {upper}"]
        texts.append("not estimable" if missing[0] else f"{estimate} ({'; '.join(details)})")
    return texts


def selection_sentences(table: AICTable) -> Iterator[str]:
    whole = table.whole
    frame = whole.to_frame()
    if len(whole) == 1 or not frame["weight"].iloc[0]:
        return
    for stage, own in whole.stages.items():
        yield f"After the stage '{stage}', the best model was {next(iter(own))}."
    yield (
        f"Of {'all ' * bool(whole.stages)}{counted(len(whole), 'model')}, the best by {whole.criterion} was "
        f"{frame.index[0]}, with a weight of {frame['weight'].iloc[0]:.2f}."
    )
    near = frame.index[(frame["delta"] <= _COMPETITIVE) & (frame["weight"] > 0)][1:]
    if len(near):
        uninformative = len(near.intersection(whole.uninformative().index))
        which = (
            "; it was"
            if len(near) == 1
            else f"; {uninformative:,} of them {'was' if uninformative == 1 else 'were'}"
        )
        others = "One other model" if len(near) == 1 else f"Another {len(near):,} models"
        yield (
            f"{others} came within {_COMPETITIVE} {whole.criterion} units of it"
            + f"{which} uninformative" * bool(uninformative)
            + "."
        )
    elif len(ranked := frame["delta"][frame["weight"] > 0]) > 1:
        yield f"The next model was {ranked.iloc[1]:.2f} {whole.criterion} units behind."


def answer_sentence(name: str, analysis: Analysis) -> str:
    """What one of the answers says, or nothing if it is too long for a sentence."""
    rows, span = analysis.answers[name].rows, f"over {counted(analysis.question.days or 1, 'day')}"
    what = "the survival of young" if analysis.best.study.is_counts else "nest success"
    several = len(analysis.question.contrast) > 1
    opening = {
        "success": f"We estimated {what} {span} at",
        "compared": f"{'As observed' if analysis.question.as_observed else 'With the other covariates held alike'}, "
        f"{what} {span} was",
        "stages": "Survival through each stage, given that it was reached, was",
        "contrast": f"The difference{' of differences' * several} in {what} was",
        "contrast_ratio": f"The ratio{' of ratios' * several} was",
        "productivity": "The number of young fledged for each nest started was",
    }.get(name)
    if opening is None or not len(rows):
        return ""
    texts = estimates(rows, analysis)
    if name == "stages":
        texts = [text for text, stage in zip(texts, rows["stage"], strict=True) if stage != WHOLE]
        rows = rows[rows["stage"] != WHOLE]
    if len(rows) > _MOST_IN_A_SENTENCE:
        return ""
    settings = rows.drop(columns=list(RESULT_COLUMNS))
    labels = [_label(name, settings.iloc[place], analysis) for place in range(len(rows))]
    return f"{opening} {listing([text + label for text, label in zip(texts, labels, strict=True)], 99)}."


def _label(name: str, row: pd.Series, analysis: Analysis) -> str:
    values, lead = row.to_dict(), ""
    if name == "stages":
        lead = f" in the {values.pop('stage')} stage"
    elif name.startswith("contrast"):
        word, pairs = "less" if name == "contrast" else "over", []
        for variable in analysis.question.contrast:
            other = next((key for key in (f"{variable}_versus", "versus") if key in values), None)
            if variable in values and other is not None:
                pairs.append(f"{variable} = {shown(values.pop(variable))} {word} {shown(values.pop(other))}")
        lead = f" for {', and '.join(pairs)}" * bool(pairs)
    joint = " with" if lead else " for"
    return lead + f"{joint} {subjects.settings(list(values), list(values.values()))}" * bool(values)
