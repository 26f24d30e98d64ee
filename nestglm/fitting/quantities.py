"""What a model says about any spans: survival, a parameter, or a part of the mixture."""

import numpy as np

from nestglm.arrays import Array
from nestglm.engine.blocks import Block, Channel, Runs, shift_of
from nestglm.engine.likelihood import RowFunction
from nestglm.fitting.assembly import Model
from nestglm.model.stages import Method
from nestglm.study.spans import Spans


class LogProbability:
    """A stage's method, such as `log_mean`, added up over the stages that each span passes through.

    It has the methods of a `RowFunction`. Random intercepts are 0 unless they are given.
    """

    def __init__(self, model: Model, spans: Spans, method: str = "log_mean") -> None:
        self._n_rows, self._functions = len(spans), []
        for part in model.parts(spans):
            channels = model.channels(part, part.stage.mean_inputs)
            # A stage with a single curve has no parts, and counts in full.
            name = method if hasattr(part.stage, method) else "log_mean"
            block = Block(Method(part.stage, name), (), channels, np.arange(len(part.rows)))
            rows = slice(None) if model.request.spec.eggs is None else part.rows
            self._functions.append((rows, RowFunction([block], len(part.rows))))

    def values(self, theta: Array, shift: Array | None = None) -> Array:
        values = np.zeros(self._n_rows)
        for rows, function in self._functions:
            values[rows] += function.values(theta, shift=shift_of(shift, rows))
        return values

    def shifted(self, theta: Array, shift: Array | None) -> list[Array]:
        return self._added(
            [function.shifted(theta, shift_of(shift, rows)) for rows, function in self._functions]
        )

    def _added(self, by_stage: list[tuple[Array, ...]]) -> list[Array]:
        if isinstance(self._functions[0][0], slice):
            return list(by_stage[0])
        totals = [np.zeros((*own.shape[:-1], self._n_rows)) for own in by_stage[0]]
        for (rows, _), results in zip(self._functions, by_stage, strict=True):
            for total, own in zip(totals, results, strict=True):
                total[..., rows] += own
        return totals


def linear_predictor(model: Model, name: str, spans: Spans) -> RowFunction:
    """One parameter on its link scale, on spans of one day each."""
    spans = spans.whole_days()
    predictor = model.predictor(name, spans)
    channel = Channel(_itself, (), (predictor,), Runs(spans.lengths) if predictor.by_day else None)
    return RowFunction([Block(_itself, (), (channel,), np.arange(len(spans)))], len(spans))


def _itself(value: Array) -> Array:
    return value
