"""Which figures a report has, and what each one's caption says."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from nestglm.classical import kaplan_meier
from nestglm.document import Figure
from nestglm.errors import counted, listing
from nestglm.output import plot, subjects
from nestglm.output.analysis import Analysis
from nestglm.output.headline import starts_with_the_season
from nestglm.output.plot import canvas, effects
from nestglm.output.plot.covariate_axis import axis_names, free_factors
from nestglm.output.plot.estimates import MOST_BANDS
from nestglm.output.plot.models import slopes_of
from nestglm.output.plot.nest_success import SuccessDrawing
from nestglm.selection.average import Average
from nestglm.selection.table import AICTable

# Small, so that the lettering can still be read on a phone.
_WIDTH, _HEIGHT = 5.0, 3.6
MOST_COVARIATES = 6
_MOST_MODELS = 16


@dataclass(frozen=True)
class Drawing:
    """A figure that is not drawn yet. One that is a chart of `rows` is as tall as they need."""

    name: str
    caption: str
    draw: Callable[..., Any]
    rows: int = 0

    def figure(self) -> Figure:
        import matplotlib.figure

        height = canvas.height_for(self.rows) if self.rows else _HEIGHT
        drawing = matplotlib.figure.Figure((_WIDTH, height), layout="constrained")
        self.draw(ax=drawing.subplots())
        return Figure(self.name, self.caption, drawing)


def weights_drawing(table: AICTable) -> Drawing:
    caption = f"The {table.criterion} weights of the models."
    return Drawing("weights", caption, partial(plot.weights, table, most=10), min(len(table), 10))


def coefficient_drawings(analysis: Analysis) -> Iterator[Drawing]:
    question, best = analysis.question, analysis.best
    model = analysis.model if analysis.source == "posterior" else best
    shown = {"coefficients": ("posterior" if model is not best else "best model", model, best.params.index)}
    if analysis.averaged is not None and len(analysis.averaged):
        shown["averaged_coefficients"] = ("model average", analysis.model, analysis.averaged.index)
    for name, (whose, subject, index) in shown.items():
        if slopes := len(slopes_of(subject, index)):
            scale = ", with each slope per standard deviation of its covariate" * question.standardize
            draw = partial(plot.coefficients, subject, alpha=question.alpha, standardize=question.standardize)
            yield Drawing(
                name,
                f"The coefficients of the {whose}{scale}. Bars are {analysis.level} intervals.",
                draw,
                slopes,
            )
    alpha = question.alpha if model is best else 0.05
    for name, own in effects.effects_of(best).items():
        draw, rows = (
            partial(plot.random_effects, model, name, alpha=alpha),
            effects.height_in_rows(len(own.effects)),
        )
        yield Drawing(f"effects_of_{name}", f"The random effects of {name}.", draw, rows)


class SurvivalFigures:
    """The figures of success and survival.

    A figure takes too many predictions to repeat for each of a bootstrap's refits or a long table's models, so
    `model` is a lighter one, and `remarks` say how it differs.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._question, model = analysis, analysis.question, analysis.model
        self.remarks: list[str] = []
        if analysis.source == "bootstrap":
            model = subjects.fit_of(model)
            self.remarks.append("The bands in the figures are the model's own, and not the bootstrap's.")
        elif isinstance(model, Average) and len(model._members) > _MOST_MODELS:
            model, share = model._heaviest(_MOST_MODELS)
            if share < 0.999:
                self.remarks.append(
                    f"The curves in the figures are averaged over the best {counted(len(model._members), 'model')}, "
                    f"which hold {share:.0%} of the weight."
                )
        self.model, self._needs = model, model.needs()
        # A smooth has a figure of its own.
        request = subjects.request_of(analysis.best)
        smooths = (node for side in request.sides.values() for node in side.smooths(request.scope))
        drawn = {*self._needs.slight, *(name for node in smooths for name in node.names)}
        self._covariates = [name for name in axis_names(self._needs) if name not in drawn]
        if len(self._covariates) > MOST_COVARIATES:
            self.remarks.append(f"No figure is drawn for {listing(self._covariates[MOST_COVARIATES:])}.")
        self._ends = analysis.answers["success"].rows if "success" in analysis.answers else ()

    def _stated(self, x: str | None = None) -> dict[str, Any]:
        """The single values that were given, but for those that move with the axis."""
        clock_of = self._needs.fitted.clock_of
        moving = None if x is None else clock_of(x)
        return {
            name: value
            for name, value in self._question.at.items()
            if np.ndim(value) == 0 and name != x and (moving is None or clock_of(name) != moving)
        }

    def _success(self, at: Mapping[str, Any], days: float | None = None) -> SuccessDrawing:
        question, at = self._question, dict(at)
        age = at.pop(subjects.age_clock(self.model), 0)
        by = question.by or list(question.contrast) * question.as_observed
        period = days or question.stages or question.period or 0
        return SuccessDrawing(
            self.model, period, by, at, age, question.along, question.alpha, question.for_success
        )

    def beside(self, name: str) -> Iterator[Drawing]:
        """The figure that goes with one of the answers, and ends at its numbers."""
        answer, question = self._analysis.answers[name], self._question
        if name not in ("success", "compared") or not len(answer.rows):
            return
        drawing, rows = replace(self._success(question.at), limits=question.limits), answer.rows
        if name == "compared":
            call = answer.calls[0]
            drawing = replace(drawing, by=call.get("by", ()), at=call.get("at", {}))
        intervals = self._analysis.intervals
        if len(rows) > MOST_BANDS or np.ndim(drawing.age):
            drawing = replace(drawing, model=self._analysis.model)
            yield Drawing(name, f"{answer.title}. Bars are {intervals}.", partial(drawing.as_points, rows))
        else:
            caption = f"{answer.title}. Each curve ends at its estimate. Bars are {intervals}."
            yield Drawing(name, caption, partial(drawing.through_period, rows))

    def of_covariates(self) -> Iterator[Drawing]:
        model, question, days = self.model, self._question, self._question.days
        options: dict[str, Any] = {"alpha": question.alpha, "random": question.for_survival}
        if not len(self._ends):
            yield self._survivorship(options)
        if subjects.spec_of(model).has_causes:
            yield from self._losses()
        best = self._analysis.best
        for term in dict.fromkeys(subjects.request_of(best).smooths):
            draw = partial(plot.smooth, best, term, alpha=question.alpha)
            yield Drawing(f"smooth_{term}", f"The smooth {term} of the best model.", draw)
        for x in self._covariates[:MOST_COVARIATES]:
            held: dict[str, Any] = options | {"at": self._stated(x), "over": self._unshown(x)}
            if days is None or self._needs.clock(x):
                yield Drawing(
                    f"dsr_by_{x}", f"Daily survival against {x}.", partial(plot.dsr, model, x, **held)
                )
            elif not len(self._ends):
                caption = f"Survival over {counted(days, 'day')} against {x}."
                yield Drawing(f"survival_by_{x}", caption, partial(plot.survival, model, days, x, **held))
            elif x not in (*question.by, *question.contrast, *self._followed()):
                drawing = self._success(self._stated(x))
                drawing = drawing if len(self._ends) <= MOST_BANDS else replace(drawing, by=())
                caption = f"Success over {counted(days, 'day')}, with {x} set alike for all {model.study.unit_name}s."
                yield Drawing(f"success_by_{x}", caption, partial(drawing.against, x))
        fits = [fit for _, fit in subjects.weighted_fits(model)]
        if all("detection" in fit.links for fit in fits):
            for x in axis_names(model.needs("detection"))[:MOST_COVARIATES]:
                draw = partial(plot.dsr, model, x, parameter="detection", alpha=question.alpha)
                yield Drawing(f"detection_by_{x}", f"The probability of detection against {x}.", draw)
        if all(fit.is_mixture for fit in fits):
            at = self._stated() | {name: self._needs.levels[name][0] for name in self._unshown(None, 0)}
            draw = partial(plot.mixture, model, days=days, alpha=question.alpha)
            yield Drawing("mixture", "The two parts of the mixture.", partial(draw, at=at))
            yield Drawing("eiu", "The effective independent unit.", partial(draw, show="eiu"))

    def _followed(self) -> list[str]:
        """The covariates that follow a path through the period."""
        path = subjects.stage_path(self.model, self._question.stages, self._question.at, self._question.along)
        return [] if path is None else list(path)

    def _unshown(self, x: str | None, most: int = MOST_BANDS) -> list[str]:
        """The factors to average over: all but one whose levels are few enough for a curve each."""
        question = self._question
        free = free_factors(self._needs, [x, *self._stated(x)])
        few = [
            n
            for n in free
            if len(self._needs.levels[n]) <= most and n not in (*question.over, *self._needs.slight)
        ]
        shown = [name for name in (*question.by, *question.contrast) if name in few] or few * (len(free) == 1)
        return [name for name in free if name not in shown[:1]]

    def _survivorship(self, options: Mapping[str, Any]) -> Drawing:
        model, question = self.model, self._question
        if question.days is None and starts_with_the_season(model, question):
            # From day 1 the curve would be of nests that hardly exist.
            drawing = self._success(self._stated(), subjects.days_observed(model.study, 0))
            return Drawing("survivorship", "Survivorship of the study's own nests.", drawing.through_period)
        draw = partial(
            plot.survival, model, question.days, at=self._stated(), over=self._unshown(None), **options
        )
        return Drawing("survivorship", "Survivorship.", draw)

    def _losses(self) -> Iterator[Drawing]:
        at, held = self._stated(), self._unshown(None)
        free = [name for name in free_factors(self._needs, at) if name not in held]
        for levels in product(*(self._needs.levels[name] for name in free)):
            which = f", for {subjects.settings(free, levels)}" * bool(free)
            draw = partial(
                plot.losses, self.model, self._question.days, at | dict(zip(free, levels, strict=True))
            )
            yield Drawing("losses", f"Losses by cause{which}.", draw)

    def of_checks(self) -> Iterator[Drawing]:
        """A row a nest has no residuals, which would mislead."""
        fit = self._analysis.best
        study = fit.study
        if study.is_counts and not subjects.spec_of(fit).has_detection:
            yield Drawing("broods", "Observed, predicted and simulated broods.", partial(plot.broods, fit))
        if (
            not study.is_counts
            and subjects.has_ages(study)
            and len(self._ends)
            and not (self._question.at or self._followed())
        ):
            caption = (
                "The model's survival beside the Kaplan-Meier curve, from the first age with enough nests."
            )
            yield Drawing("kaplan_meier", caption, self._beside_kaplan_meier)
        if not subjects.hides_visits(study):
            for x in ["expected", *["age"] * subjects.has_ages(study), *["n"] * study.is_counts]:
                yield Drawing(f"residuals_by_{x}", f"Residuals against {x}.", partial(plot.residuals, fit, x))

    def _beside_kaplan_meier(self, ax: canvas.Axes) -> None:
        drawing = self._success({})
        by = drawing.by if len(self._ends) <= 2 else ()
        curve = kaplan_meier(self.model.study, list(by) or None)
        start = max(curve.age, 0)
        end = drawing.period if drawing.period > start else curve.last_age
        replace(drawing, by=by, age=start, days=end - start).through_period(behind=curve, ax=ax)
