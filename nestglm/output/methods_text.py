"""The methods section, which says what was done, with its references."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from nestglm.errors import counted, listing
from nestglm.notes import with_code
from nestglm.output import subjects
from nestglm.output.analysis import Analysis
from nestglm.output.headline import Question
from nestglm.output.methods_data import data_sentences
from nestglm.output.methods_model import model_clauses
from nestglm.results.fit import Fit
from nestglm.selection.average import Average
from nestglm.selection.table import AICTable
from nestglm.version import __version__

_REFERENCES = {
    "Aebischer 1999": "Aebischer, N. J. 1999. Multi-way comparisons and generalized linear models of nest "
    "success: extensions of the Mayfield method. Bird Study 46:S22-S31.",
    "Arnold 2010": "Arnold, T. W. 2010. Uninformative parameters and model selection using Akaike's Information "
    "Criterion. Journal of Wildlife Management 74:1175-1178.",
    "Dinsmore et al. 2002": "Dinsmore, S. J., G. C. White and F. L. Knopf. 2002. Advanced techniques for modeling "
    "avian nest survival. Ecology 83:3476-3488.",
    "Etterson et al. 2007": "Etterson, M. A., L. R. Nagy and T. R. Robinson. 2007. Partitioning risk among different "
    "causes of nest failure. Auk 124:432-443.",
    "Lukacs et al. 2004": "Lukacs, P. M., V. J. Dreitz, F. L. Knopf and K. P. Burnham. 2004. Estimating survival "
    "probabilities of unmarked dependent young when detection is imperfect. Condor 106:926-931.",
    "Manly and Schmutz 2001": "Manly, B. F. J., and J. A. Schmutz. 2001. Estimation of brood and nest survival: "
    "comparative methods in the presence of heterogeneity. Journal of Wildlife Management 65:258-270.",
    "Mayfield 1975": "Mayfield, H. F. 1975. Suggestions for calculating nest success. Wilson Bulletin 87:456-466.",
    "Morin et al. 2020": "Morin, D. J., and others. 2020. Is your ad hoc model selection strategy affecting your "
    "multimodel inference? Ecosphere 11:e02997.",
    "Rotella et al. 2004": "Rotella, J. J., S. J. Dinsmore and T. L. Shaffer. 2004. Modeling nest-survival data: a "
    "comparison of recently developed methods that can be implemented in MARK and SAS. Animal Biodiversity and "
    "Conservation 27:187-204.",
    "Shaffer 2004": "Shaffer, T. L. 2004. A unified approach to analyzing nest success. Auk 121:526-540.",
    "Smith et al. 2005": "Smith, B. D., W. S. Boyd and M. R. Evans. 2005. A clutch and brood survival model that "
    "discriminates random and correlated mortality. Ecological Applications 15:281-293.",
}


def methods(analysis: Analysis, simulations: int) -> tuple[list[str], list[str]]:
    """The paragraphs, and the works that they cite. `simulations` is the number of studies that tested the fit."""
    table = analysis.table.whole
    fits = list(table.fits.values())
    study = fits[0].study
    quasi = "" if subjects.spec_of(fits[0]).has_likelihood else "quasi-"
    opening = (
        f"We estimated survival from {counted(study.column('freq').sum(), 'interval')} of "
        f"{counted(study.n_units, study.unit_name)} by maximum {quasi}likelihood, with nestglm {__version__}."
    )
    check = (
        f"We checked the fit of the {'best ' * (len(table) > 1)}model against refits to "
        f"{counted(simulations, 'study', 'studies')} simulated from it."
    )
    topics = (
        [opening, *data_sentences(study)],
        [*_models(fits), *_stages(table), *_selection(table, fits), *_subsets(analysis.table)],
        [*_estimates(analysis), *_derived(analysis), *_intervals(analysis), *[check] * bool(simulations)],
    )
    paragraphs = [" ".join(sentences) for sentences in topics if sentences]
    cited = [reference for key, reference in _REFERENCES.items() if any(key in text for text in paragraphs)]
    return paragraphs, cited


def _models(fits: list[Fit]) -> Iterator[str]:
    topics = zip(*map(model_clauses, fits), strict=True)
    clauses = Counter(clause for topic in topics for own in topic for clause in dict.fromkeys(own))
    for clause, count in clauses.items():
        if count == len(fits):
            yield f"{clause[0].upper()}{clause[1:]}."
        else:
            yield f"In {count:,} of the {len(fits):,} models, {clause}."


def _selection(table: AICTable, fits: list[Fit]) -> Iterator[str]:
    study, size = fits[0].study, ""
    if table.n is not None and not table.criterion.endswith("AIC"):
        size = f", with a sample size of {table.n:,.10g}"
    elif not table.criterion.endswith("AIC"):
        rule = "days survived plus one for each failure"
        if subjects.spec_of(fits[0]).has_detection:
            rule = "the number of counts after each first"
        elif study.is_counts:
            rule = "the sum of the starting counts"
        size = f", with an effective sample size of {study.n_eff:,.10g} ({rule})"
    if len(table) > 1:
        yield f"We ranked {counted(len(table), 'model')} by {table.criterion}{size}."
    frame = table.to_frame()
    if reported := frame["deviance"].count() - len(fits):
        yield f"The deviance of {counted(reported, 'model')} was taken as reported, and not fitted again."
    if failed := frame["deviance"].isna().sum():
        yield f"{counted(failed, 'model')} could not be fitted."
    if stalled := sum(not fit.converged for fit in fits):
        yield f"{counted(stalled, 'model')} did not converge, and took no weight."
    if table.c_hat != 1:
        robust = [subjects.is_robust(fit) for fit in fits]
        variances = ", and variances multiplied," if not any(robust) else ""
        yield f"Deviances were divided{variances} by c-hat = {table.c_hat:.4g}."
        if any(robust) and not all(robust):
            yield "Variances were multiplied by it, except the robust ones."
    elif fits[0].c_hat != 1:
        whose = "The variances" if len(table) == 1 else "The variances of the best model's coefficients"
        yield f"{whose} were multiplied by c-hat = {fits[0].c_hat:.4g}."


def _stages(table: AICTable) -> Iterator[str]:
    if table.stages:
        within = with_code(table.notes, "selected_in_stages")[0].fields["within"]
        also = f", and any informative ones within {within:g} units of it," * bool(within)
        yield (
            f"We built the models in {counted(len(table.stages), 'stage')} ({', '.join(map(str, table.stages))}). The "
            f"best model of each stage{also} went on to the next, where it competed with its own extensions. Such a "
            "search can miss the best combination of terms (Morin et al. 2020)."
        )
    elif table._ranking.dredged:
        yield "The candidates were sub-models of one largest model, with each interaction only beside its parts."


def _subsets(table: AICTable) -> Iterator[str]:
    if len(table.whole.uninformative()):
        yield "We call a model uninformative if a simpler one nested in it ranked higher (Arnold 2010)."
    for note in with_code(table.notes, "subset"):
        yield f"We kept the {counted(note.fields['models'], 'model')} that {note.fields['rule']}."


def _estimates(analysis: Analysis) -> Iterator[str]:
    table, model, question, study = analysis.table, analysis.model, analysis.question, analysis.best.study
    has_success = "success" in analysis.answers and len(analysis.answers["success"].rows)
    if isinstance(model, Average) and table.to_frame()["weight"].gt(0).sum() > 1:
        yield "Survival was averaged over the models by their weights, with unconditional variances."
    elif len(table.whole) > 1:
        yield "Survival was estimated from the best model that we fitted."
    if has_success:
        own = f"Success over {counted(question.days or 0, 'day')} was the mean survival of the study's own "
        own += "broods' young, each brood" if study.is_counts else "nests, each"
        own += " with its own dates and covariates"
        own += f" except {listing(stated)}" if (stated := _stated(question)) else ""
        if subjects.has_ages(study):
            yield f"{own}, weighted by the inverse of its chance of living to be found (Dinsmore et al. 2002)."
        else:
            yield f"{own}, from the day on which it was found, since ages were not known."
    if subjects.has_effects(model):
        is_average = question.random == "average"
        if has_success:
            whose = "other groups like them" if is_average else "the study's own groups, given their data"
            yield f"Success was averaged over the random effects of {whose}."
        group = "averaged over groups" if is_average else "for a typical group"
        yield f"Survival at stated values is {group}, unless one is named."


def _derived(analysis: Analysis) -> Iterator[str]:
    question = analysis.question
    if question.stages is not None:
        lengths = listing([f"{name} ({counted(days, 'day')})" for name, days in question.stages.items()], 20)
        yield f"The stages were {lengths}. The success of each is conditional on reaching it."
    if question.contrast:
        how = (
            "taking the groups as they were"
            if question.as_observed
            else "with the other covariates held alike"
        )
        kind = (
            "differences of differences, and ratios of ratios"
            if question.contrast[1:]
            else "differences and ratios"
        )
        yield f"We compared success by {listing(question.contrast)}, as {kind}, {how}."
    if question.young is not None:
        yield (
            f"Young per nest started was success times the mean of {question.young} in the successful nests that "
            "had a count, with the two taken as independent."
        )
    if question.standardize:
        yield "Each slope is given per standard deviation of its covariate."
    if question.r_squared:
        yield "R squared is Nagelkerke's, against constant survival and with the effective sample size."
    if question.anodev:
        yield "We tested the covariate against the variation among groups by an analysis of deviance."


def _intervals(analysis: Analysis) -> Iterator[str]:
    model, question, opening = analysis.model, analysis.question, f"The {analysis.intervals}"
    if analysis.source == "posterior":
        yield f"{_posterior(model)} We give {analysis.intervals}."
    elif analysis.source == "bootstrap":
        yield (
            f"{opening} for survival were percentiles of {counted(len(model.params), 'bootstrap refit')} to "
            f"{f'resamples of whole {model.resampled}' if model.resampled else 'studies simulated from the model'}."
        )
    elif question.limits == "profile":
        yield f"{opening} for success and survival came from the profile likelihood."
    elif question.days is not None and any(len(answer.rows) for answer in analysis.answers.values()):
        scale = "log" if analysis.best.family.name == "quasipoisson" else "logit"
        others = ", those of differences on the natural scale, and those of ratios on the log scale"
        yield (
            f"{opening} for survival over {counted(question.days, 'day')} were made by the delta method on the "
            f"{scale} scale{others * bool(question.contrast)}."
        )
        if any(with_code(answer.notes, "profile_limits") for answer in analysis.answers.values()):
            yield "Where an estimate rested on a level with no losses, its interval came from the profile likelihood."
    else:
        yield f"We give {analysis.intervals}."


def _stated(question: Question) -> list[str]:
    return [*question.at, *(() if question.along is None else question.along.columns)]


def _posterior(posterior: Any) -> str:
    chains, draws = posterior.options["chains"], posterior.options["draws"]
    priors = "; ".join(f"{' '.join(label)}: {prior}" for label, prior in posterior.priors.items())
    return (
        f"We then sampled that model's posterior with nutpie's No-U-Turn sampler, in {counted(chains, 'chain')} of "
        f"{counted(draws, 'draw')} after warm-up, and give posterior means with equal-tailed intervals. The priors "
        f"were, on the link scale, {priors}. The largest R-hat was {posterior.r_hat.max():.3f} and the least "
        f"effective sample size {posterior.ess.min():,.0f}, with {counted(posterior.divergences, 'divergence')}."
    )
