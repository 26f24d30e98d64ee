#' Mayfield's estimate
#'
#' @param data A data frame, a path or a study.
#' @param by Columns by which to group the nests.
#' @param days If this is given, the result is survival over so many days, and otherwise the daily rate.
#' @param level The confidence level.
#' @param ... Options such as `method` and `stages`, and arguments of [read_study()].
#' @return A data frame with a row for each group.
#' @examples
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' mayfield(nests, by = "habitat")
#' mayfield(nests, days = 28)
#' @export
mayfield <- function(data, by = NULL, days = NULL, ..., level = 0.95) {
  given <- study_and_options(data, list(...))
  rates <- table_of(NULL, "mayfield", c(list(recipe_of(given$study), by = by), given$options), keep = list())
  table <- prediction(rates, if (is.null(days)) "to_frame" else "survival", level, days = days)
  structure(table, notes = unique(c(attr(rates, "notes"), attr(table, "notes"))))
}

#' The test of fit, the bootstrap and the posterior
#'
#' `gof()` compares the data with studies that are simulated from the fit. `bootstrap()` refits the model to resampled
#' nests, broods or groups. `posterior()` samples the Bayesian posterior, and installs a sampler on first use.
#'
#' @param fit A fit.
#' @param n The number of simulated or resampled studies.
#' @param draws,chains The number of draws from each chain, and the number of chains.
#' @param seed A seed. The default follows [set.seed()].
#' @param ... Options such as `n_jobs`, `kind = "parametric"` for the bootstrap, and
#'   `priors = list(sd = "exponential(1)")` for the posterior.
#' @return A data frame. That of `gof()` has one row, and the observed and expected failures in its attribute `table`.
#'   The others have a row for each coefficient, and can be passed to [success()] and its relatives in place of a fit.
#' @examples
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' fit <- nestglm(dsr ~ habitat, nests)
#' gof(fit, n = 20, seed = 1)
#' success(bootstrap(fit, n = 200, seed = 1), 28)
#' \donttest{
#' posterior(fit, draws = 500, seed = 1)
#' }
#' @export
gof <- function(fit, n = 200, seed = NULL, ...) {
  test <- table_of(fit, "gof", list(n = n, seed = seed_or_drawn(seed), ...), keep = list())
  structure(test, table = from_python(ask_python(test, "table")))
}

#' @rdname gof
#' @export
bootstrap <- function(fit, n = 1000, seed = NULL, ...) {
  table_of(fit, "bootstrap", list(n = n, seed = seed_or_drawn(seed), ...), keep = list())
}

#' @rdname gof
#' @export
posterior <- function(fit, draws = 1000, chains = 4, seed = NULL, ...) {
  require_extra("bayes")
  table_of(fit, "posterior", list(draws = draws, chains = chains, seed = seed_or_drawn(seed), ...), keep = list())
}

#' Write a report
#'
#' The report has the data's summary, the models, nest success, figures, the test of fit and a draft of the methods.
#'
#' @param object A fit, or a table from [aic_table()] or its relatives.
#' @param path The file to write, which ends in `.html`, `.docx` or `.xlsx`.
#' @param level The confidence level.
#' @param period The length of the nesting period, in days.
#' @param ... Options such as `by`, `at`, and `simulations` for the test of fit.
#' @return The path, invisibly.
#' @examples
#' \donttest{
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' report(nestglm(dsr ~ habitat, nests), tempfile(fileext = ".html"), period = 28)
#' }
#' @export
report <- function(object, path, period = NULL, ..., level = 0.95) {
  if (grepl("\\.(docx|xlsx)$", path, ignore.case = TRUE)) require_extra("office")
  ask_python(NULL, "report", recipe_of(object), path, period = period, alpha = alpha_of(level), ..., .show = "nothing")
  invisible(path)
}
