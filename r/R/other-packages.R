#' MuMIn, emmeans and broom
#'
#' These packages work on a fit, and none of them is needed otherwise.
#'
#' @section MuMIn:
#' `dredge()`, `model.sel()` and `model.avg()` use the effective sample size. A dredge keeps the random effects in
#' every model, and fits every model to the intervals of the global one, so it needs no `na.action`. Terms of other
#' parameters have their prefix, as in `rho.age`. MuMIn's `QAICc()` counts `c_hat` in K, while [aic_table()] follows
#' Program MARK, which does not.
#'
#' @section emmeans:
#' Means are on the link scale, and `type = "response"` gives daily survival. They are for a group whose random
#' effects are 0. Numbers are held at the same means as in [daily_survival()]. Give `parameter = "rho"` for another
#' parameter.
#'
#' @section broom:
#' `tidy()` takes `conf.int`, `conf.level` and `exponentiate`. `glance()` includes AICc.
#'
#' @examplesIf all(vapply(c("MuMIn", "emmeans", "broom"), requireNamespace, NA, quietly = TRUE))
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' fit <- nestglm(dsr ~ age + habitat, nests)
#' MuMIn::dredge(fit)
#' emmeans::emmeans(fit, ~habitat, type = "response")
#' broom::tidy(fit, conf.int = TRUE)
#' @name other-packages
NULL

#' @exportS3Method generics::tidy
tidy.nestglm <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  if (!x$converged) caution("not_converged", "The model did not converge, so these numbers can't be trusted.")
  table <- data.frame(
    term = names(x$coefficients), estimate = x$table[, "estimate"], std.error = x$table[, "se"],
    statistic = statistics(x), p.value = x$table[, "pvalue"], row.names = NULL
  )
  if (conf.int) table[c("conf.low", "conf.high")] <- unname(confint(x, level = conf.level, ...))
  # Standard deviations and correlations are not on the link scale.
  rows <- exponentiate & x$parameters %in% names(x$links)
  for (name in intersect(c("estimate", "conf.low", "conf.high"), names(table))) table[rows, name] <- exp(table[rows, name])
  table
}

#' @exportS3Method generics::glance
glance.nestglm <- function(x, ...) {
  data.frame(
    df = x$K, logLik = x$loglik, lapply(x$criteria, without_nan), BIC = stats::BIC(x), deviance = x$deviance,
    nobs = x$nobs, converged = x$converged
  )
}

#' @exportS3Method MuMIn::coefTable
coefTable.nestglm <- function(model, ...) {
  df <- model$table[, "df"]
  table <- cbind(model$coefficients, model$table[, "se"], if (any(is.finite(df))) df else NA)
  dimnames(table) <- list(names(model$coefficients), c("Estimate", "Std. Error", "df"))
  structure(table, class = c("coefTable", "matrix"))
}

prefixed <- function(parameter, terms) if (parameter == "dsr") terms else sprintf("%s.%s", parameter, terms)

# The terms of one formula as MuMIn lists them, with all that it must not vary set apart.
terms_for_mumin <- function(formula) {
  terms <- stats::terms(formula)
  variables <- as.list(attr(terms, "variables"))[-1]
  kept <- vapply(variables, is_random, NA) | seq_along(variables) %in% attr(terms, "offset")
  held <- vapply(variables[kept], code_of, "")
  bars <- !grepl("^(shared|offset)\\(", held)
  held[bars] <- sprintf("(%s)", held[bars])
  # MuMIn asks several times for each model, and takes longer to answer than a fit takes.
  key <- paste(code_of(formula), "")
  if (!identical(state$terms$key, key)) {
    state$terms <- list(key = key, found = MuMIn::getAllTerms(stats::reformulate(c("1", fixed_terms(formula)))))
  }
  list(varied = state$terms$found, held = held, intercept = attr(terms, "intercept") == 1)
}

#' @exportS3Method MuMIn::getAllTerms
getAllTerms.nestglm <- function(x, intercept = FALSE, ...) {
  parts <- lapply(x$formulas, terms_for_mumin)
  labels <- Map(function(name, own) prefixed(name, as.character(own$varied)), names(parts), parts)
  terms <- as.character(unlist(labels))
  needs <- matrix(FALSE, length(terms), length(terms), dimnames = list(terms, terms))
  for (name in names(parts)) needs[labels[[name]], labels[[name]]] <- attr(parts[[name]]$varied, "deps")
  intercepts <- vapply(names(parts), prefixed, "", "(Intercept)", USE.NAMES = FALSE)
  has_intercept <- vapply(parts, `[[`, NA, "intercept", USE.NAMES = FALSE)
  held <- unlist(Map(function(name, own) prefixed(name, own$held), names(parts), parts), use.names = FALSE)
  structure(
    c(if (intercept) intercepts[has_intercept], terms),
    intercept = as.numeric(has_intercept), interceptLabel = intercepts, response = formula(x)[[2]], deps = needs,
    random.terms = if (length(held)) sub("^\\((.*)\\)$", "\\1", held)
  )
}

# MuMIn does not export this generic, by which it makes the call of each sub-model.
#' @rawNamespace S3method(MuMIn::makeArgs, nestglm, arguments_for_mumin)
arguments_for_mumin <- function(obj, termNames, opt, ...) {
  if (is.null(state$global) || !identical(state$global$formulas, obj$formulas)) {
    state$global <- list(formulas = obj$formulas, parts = lapply(obj$formulas, terms_for_mumin))
  }
  formulas <- Map(names(obj$formulas), obj$formulas, state$global$parts, f = function(name, own, parts) {
    terms <- parts$varied[prefixed(name, parts$varied) %in% termNames]
    right <- c(if (!parts$intercept) "0" else if (!length(terms)) "1", terms, parts$held)
    stats::reformulate(right, own[[2]], env = environment(own))
  })
  c(
    list(formula = formula_argument(formulas)),
    if (obj$incomplete) list(same_rows_as = rows_of(obj)),
    if (!is.null(obj$options[["start"]])) list(start = NULL)
  )
}

#' @exportS3Method emmeans::recover_data
recover_data.nestglm <- function(object, data = NULL, parameter = "dsr", ...) {
  # emmeans shows text as the error, and hides any other error behind advice of its own.
  problem <- tryCatch(link_of(object, parameter), nestglm_error = conditionMessage)
  if (is.character(problem)) return(problem)
  known <- variables_of(object, parameter)
  if (is.null(data)) {
    data <- known$data
    for (name in names(known$means)) {
      data[[name]] <- structure(data[[name]], mean = known$means[[name]], class = "nestglm_covariate")
    }
  }
  # emmeans needs only to know which variables act together, since Python evaluates the terms.
  together <- lapply(fixed_terms(formula(object, parameter)), function(term) all.vars(str2lang(term)))
  together <- Filter(length, lapply(c(together, as.list(names(known$data))), intersect, names(known$data)))
  labels <- vapply(together, function(own) paste0("`", own, "`", collapse = ":"), "")
  emmeans::recover_data(call("nestglm"), stats::terms(stats::reformulate(c("1", labels))), NULL, data = data, ...)
}

# emmeans holds a covariate at mean(as.numeric(x)). This class makes that nestglm's mean, which counts each nest
# once, or each day at risk, however often the nest was visited.
#' @export
mean.nestglm_covariate <- function(x, ...) attr(x, "mean")

#' @export
as.double.nestglm_covariate <- function(x, ...) x

#' @export
`[.nestglm_covariate` <- function(x, i, ...) {
  taken <- as.vector(unclass(x))[i]
  if (identical(taken, as.vector(unclass(x)))) x else taken
}

#' @export
Ops.nestglm_covariate <- function(e1, e2) as.vector(unclass(NextMethod()))

#' @export
Math.nestglm_covariate <- function(x, ...) as.vector(unclass(NextMethod()))

#' @exportS3Method emmeans::emm_basis
emm_basis.nestglm <- function(object, trms, xlev, grid, parameter = "dsr", ...) {
  at <- grid[all.vars(trms)]
  linear <- ask_python(NULL, "linear", recipe_of(object), if (length(at)) at, parameter)
  # Each row is its value, which is known, plus independent standard normal errors. A row that the data can't
  # estimate gets a column of its own, so that emmeans marks every mean and contrast that rests on it.
  unknown <- diag(nrow = length(linear$unknown))[, as.vector(linear$unknown), drop = FALSE]
  values <- as.vector(linear$values)
  errors <- crossprod(linear$gradients, linear$root)
  errors[linear$unknown, ] <- values[linear$unknown] <- 0
  link <- link_of(object, parameter)
  list(
    X = cbind(values, errors, unknown), bhat = c(1, numeric(ncol(errors)), rep(NA, ncol(unknown))),
    V = diag(c(0, rep(1, ncol(errors))), ncol(errors) + 1),
    nbasis = if (ncol(unknown)) rbind(matrix(0, ncol(errors) + 1, ncol(unknown)), diag(ncol(unknown))) else matrix(NA),
    dffun = function(k, dfargs) dfargs$df, dfargs = list(df = linear$df),
    misc = if (!is.null(link$linkinv) && link$name != "identity") {
      list(tran = if (link$name == "loglog") link else link$name, inv.lbl = parameter)
    } else {
      list()
    }
  )
}
