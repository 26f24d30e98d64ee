#' Rank and average models
#'
#' `aic_table()` ranks a set of candidate models. `staged_table()` adds terms in stages, and carries the best model of
#' each stage into the next. `dredge_table()` ranks every sub-model of a formula, much faster than `MuMIn::dredge()`.
#' All the formulas are fitted to the intervals that all of them can use.
#'
#' @param models A list of formulas or fits, which may be named. A model with several parameters is a list within it.
#' @param data A data frame, a path or a study. Fits need none.
#' @param stages A named list of stages, each with the terms to try, as text or one-sided formulas.
#' @param base The model that is carried into the first stage.
#' @param formula The largest model.
#' @param ... Options such as `criterion = "BIC"`, `c_hat`, `n` and `n_jobs`; `within` for stages; `keep` and
#'   `max_correlation` for a dredge; and arguments of [nestglm()].
#' @param table A table from one of these functions.
#' @param model The rank or the name of a model.
#' @param stage The name of a stage.
#' @param delta,weight,informative Keep the models within `delta` of the best, or those that make up this `weight`, or
#'   those without uninformative parameters.
#' @param kind In a `"full"` average a coefficient is 0 in the models that lack it. A `"conditional"` one leaves them out.
#' @param object An average.
#' @param level The confidence level.
#' @return A data frame with a row for each model. `get_model()` gives a fit. `average()` gives the averaged
#'   coefficients, and can be passed to [success()] and its relatives in place of a fit.
#' @examples
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' table <- aic_table(list(dsr ~ 1, dsr ~ age, dsr ~ age + habitat), nests)
#' table
#' success(average(table), 28, by = "habitat")
#' get_model(table, 1)
#'
#' staged <- staged_table(list(time = c("age", "day"), place = c("cover", "habitat")), nests)
#' get_stage(staged, "time")
#' best_models(dredge_table(dsr ~ age + cover + habitat, nests), delta = 4)
#' @export
aic_table <- function(models, data = NULL, ...) {
  env <- parent.frame()
  models <- if (inherits(models, c("formula", "nestglm"))) list(models) else as.list(models)
  is_fit <- vapply(models, inherits, NA, "nestglm")
  formulas <- lapply(models[!is_fit], as_formulas, env)
  given <- models
  given[is_fit] <- lapply(models[is_fit], recipe_of)
  given[!is_fit] <- lapply(formulas, model_text)
  if (!is.null(names(given))) {
    texts <- vapply(seq_along(models), function(i) if (is_fit[i]) model_text(models[[i]]$formulas) else given[[i]], "")
    names(given) <- ifelse(nzchar(names(given)), names(given), texts)
    if (anyDuplicated(names(given))) refuse("listed_twice", "Two models have the same name. Rename one.")
  }
  ranked("aic_table", given, unlist(formulas), data, list(...), substitute(data), models[is_fit])
}

#' @rdname aic_table
#' @export
staged_table <- function(stages, data, base = dsr ~ 1, ...) {
  env <- parent.frame()
  as_terms <- function(own) if (is.character(own)) own else sub("^~", "", code_of(own))
  entries <- lapply(stages, function(own) if (inherits(own, "formula")) list(own) else as.list(own))
  as_formula <- function(own) as_formulas(if (is.character(own) && !grepl("~", own)) paste("~", own) else own, env)
  base <- as_formulas(if (missing(base)) "dsr ~ 1" else base, env)
  formulas <- c(unlist(lapply(unlist(entries), as_formula)), base)
  texts <- lapply(entries, function(own) unname(lapply(own, as_terms)))
  ranked("staged_table", texts, formulas, data, list(base = model_text(base), ...), substitute(data))
}

#' @rdname aic_table
#' @export
dredge_table <- function(formula, data, ...) {
  formulas <- as_formulas(formula, parent.frame())
  ranked("dredge", model_text(formulas), formulas, data, list(...), substitute(data))
}

ranked <- function(method, models, formulas, data, arguments, data_code, fits = list()) {
  given <- if (is.null(data)) list(options = arguments) else study_and_options(data, arguments)
  scope <- if (!is.null(data)) scope_of(formulas, given$study)
  keep <- list(
    study = given$study, fits = fits, data = data_code, env = if (length(formulas)) environment(formulas[[1]]),
    reading = arguments[names_of(arguments) %in% bridge()$reading],
    options = given$options[names_of(given$options) %in% c("family", "link", "fixed", "start", "cov", "cluster", "late_entry")]
  )
  table_of(NULL, method, c(list(models, data = given$study$recipe), given$options), scope, keep)
}

ranking_of <- function(table) {
  recipe_of(table)
  stored <- if (is.data.frame(table)) attr(table, "nestglm")
  if (is.null(stored$formulas)) refuse("wrong_type", "This needs a table from aic_table(), staged_table() or dredge_table().")
  stored
}

part_of <- function(table) ranking_of(table)[c("study", "fits", "data", "env", "reading", "options")]

#' @rdname aic_table
#' @export
best_models <- function(table, delta = NULL, weight = NULL, informative = FALSE) {
  table_of(table, "subset", list(delta = delta, weight = weight, informative = informative), keep = part_of(table))
}

#' @rdname aic_table
#' @export
get_stage <- function(table, stage) table_of(NULL, "stage", list(recipe_of(table), stage), keep = part_of(table))

#' @rdname aic_table
#' @export
get_model <- function(table, model = 1) {
  stored <- ranking_of(table)
  name <- if (is.numeric(model)) table$model[model] else model
  if (length(name) != 1 || !name %in% names(stored$formulas)) {
    refuse("unknown_model", "The table has no fitted model ", toString(model), ". Give a rank, or a name from its first column.")
  }
  given <- ask_python(NULL, "given_fit", recipe_of(table), name, unname(lapply(stored$fits, recipe_of)))
  if (!is.null(given)) return(stored$fits[[given]])
  formulas <- as_formulas(stored$formulas[[name]], stored$env)
  options <- c(stored$options, if (stored$incomplete) list(same_rows_as = unname(unlist(stored$formulas))))
  call <- as.call(c(quote(nestglm), formula = formula_argument(formulas), data = stored$data, stored$reading, options))
  fit_model(formulas, stored$study, options, call)
}

#' @rdname aic_table
#' @export
average <- function(table) {
  ranking_of(table)
  averaged <- table_of(table, "average", keep = list())
  structure(averaged, class = c("nestglm_average", class(averaged)))
}

#' @rdname aic_table
#' @export
summary.nestglm_average <- function(object, kind = c("full", "conditional"), level = 0.95, ...) {
  table_of(object, "coefficients", list(kind = match.arg(kind), alpha = alpha_of(level), ...))
}

#' @export
coef.nestglm_table <- function(object, ...) {
  if (!all(c("term", "estimate") %in% names(object))) refuse("wrong_type", "This table holds no coefficients.")
  stats::setNames(object$estimate, object$term)
}
