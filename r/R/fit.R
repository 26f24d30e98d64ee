#' Fit a model of daily survival
#'
#' Fits one model to nests, clutches or broods by maximum likelihood. The likelihood for nests is that of Program
#' MARK's nest survival model.
#'
#' @section Formulas:
#' The left side names a parameter, such as `dsr` for the daily survival rate, `rho` for the correlation between
#' brood mates, or `detection`. The right side is as in [glm()], with `(1 | site)` for a random effect and `s(age)`
#' for a smooth. `age` and `day` advance day by day between visits.
#'
#' Constants and functions in the formula's environment work as they do in `glm()`. A function must give each row a
#' value from that row alone. A covariate must be a column of the data, and one that is not is refused by name.
#'
#' @section Saving:
#' A fit holds its estimates, its call and its data as plain R values, so [saveRDS()] keeps it. In a new session,
#' the first prediction fits the model again, and checks that the estimates are the saved ones.
#'
#' @param formula A formula, or a list with one for each parameter.
#' @param data A data frame, a path, or a study from [read_study()].
#' @param family For counts of young: `"binomial"`, `"betabinomial"`, `"quasibinomial"` or another of nestglm's.
#' @param link The link of `dsr`: `"logit"`, `"log"`, `"loglog"` or `"cloglog"`. A named list gives several.
#' @param ... Arguments of [read_study()], and these options: `fixed`, a named list of parameters to hold at values;
#'   `start`; `cov = "robust"` for sandwich standard errors, with `cluster`; and `late_entry`.
#' @param c_hat The overdispersion by which to multiply variances.
#' @param same_rows_as The text of other models. Intervals that they would lose to missing values are left out here
#'   too, so that the fits can be compared. `update()` and `MuMIn::dredge()` set it for you.
#' @return A fit of class `nestglm`. See [nestglm-methods], [predict.nestglm()], [success()] and [other-packages].
#' @examples
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' fit <- nestglm(dsr ~ age + cover + habitat, nests)
#' summary(fit)
#' success(fit, 28, by = "habitat")
#'
#' nestglm(list(dsr ~ age, rho ~ 1), example_study("chicks"))
#' @export
nestglm <- function(formula, data, family = NULL, link = NULL, ..., c_hat = 1, same_rows_as = NULL) {
  if (missing(data)) refuse("no_data", "Give the nests or broods as `data`.")
  formulas <- as_formulas(formula, parent.frame())
  given <- study_and_options(data, list(family = family, link = link, ...))
  fit_model(formulas, given$study, c(given$options, list(c_hat = c_hat, same_rows_as = same_rows_as)), match.call())
}

study_and_options <- function(data, arguments) {
  arguments <- Filter(Negate(is.null), arguments)
  if (!all(nzchar(names_of(arguments)))) refuse("bad_option", "Name each further argument, as in cov = \"robust\".")
  if (is.function(arguments[["family"]]) || inherits(arguments[["family"]], "family")) {
    refuse("bad_option", "Give `family` by name, as in family = \"betabinomial\", and any link as `link`.")
  }
  if ("subset" %in% names(arguments)) refuse("unknown_option", "In place of `subset`, give where = \"year > 2015\".")
  reads <- names_of(arguments) %in% c(bridge()$reading, "ask")
  # na.fail is what MuMIn's users write, and nestglm keeps a dredge to the same rows without it.
  options <- arguments[!reads & names_of(arguments) != "na.action"]
  reading <- utils::modifyList(list(ask = FALSE), arguments[reads])
  list(study = do.call(read_study, c(list(data), reading)), options = options)
}

fit_model <- function(formulas, study, options, call) {
  others <- lapply(options[["same_rows_as"]], as_formulas, environment(formulas[[1]]))
  arguments <- list(
    model_text(formulas), recipe_of(study), expanded_text(formulas), unname(lapply(others, model_text)),
    if (is.null(options[["c_hat"]])) 1 else options[["c_hat"]]
  )
  own <- options[!names_of(options) %in% c("c_hat", "same_rows_as")]
  recipe <- recipe(NULL, "fit", c(arguments, own), scope_of(c(formulas, unlist(others)), study))
  shown <- perform(recipe, "fit")$value
  recipe$expected <- fingerprint(shown)
  caution_on_contrasts(formulas, study)
  names <- make.unique(unlist(shown$names))
  numbers <- without_nan(shown$numbers)
  dimnames(numbers) <- list(names, c("coefficient", "df", "estimate", "se", "lower", "upper", "pvalue"))
  structure(class = "nestglm", c(
    list(
      format = stored_format, call = call, formulas = formulas, study = study, options = options, recipe = recipe,
      coefficients = stats::setNames(numbers[, 1], names), table = numbers[, -1, drop = FALSE],
      vcov = matrix(without_nan(shown$vcov), length(names), dimnames = list(names, names)),
      loglik = without_nan(shown$loglik)
    ),
    shown[c("parameters", "deviance", "K", "nobs", "converged", "family", "links", "incomplete", "has_smooths")],
    shown[c("criteria", "heading", "notes")]
  ))
}

caution_on_contrasts <- function(formulas, study) {
  special <- if (getOption("contrasts")[[1]] == "contr.treatment") study$contrasts else names(study$levels)
  if (!length(special)) return()
  used <- intersect(special, unlist(lapply(formulas, function(own) rownames(attr(stats::terms(own), "factors")))))
  if (length(used)) {
    caution(
      "contrasts_ignored", "The coefficients of ", toString(used), " are differences from the first level. For ",
      "another coding, write it in the formula, as in ordered(", used[1], ") or C(", used[1], ", contr.sum)."
    )
  }
}

# What keeps another model to the intervals of this one.
rows_of <- function(fit) if (fit$incomplete) unique(c(fit$options[["same_rows_as"]], model_text(fit$formulas)))

#' R's usual functions for a fit
#'
#' Coefficients are on the link scale, and have R's names. Those of parameters other than `dsr` have a prefix, as in
#' `rho.(Intercept)` and `sd.site`. `nobs()` is the effective sample size, which for nests is the days survived plus
#' the failures, so `BIC()` and `MuMIn::AICc()` agree with Program MARK. The deviance is -2 log L.
#'
#' `update()` refits to the fit's own copy of the data, and keeps its intervals, unless you give `data` or an
#' argument of [read_study()]. `anova()` and `drop1()` give likelihood-ratio tests. `fitted()` and `residuals()` have
#' a value for each interval, and `simulate()` gives a list of studies on the same schedule of visits.
#'
#' @param object,x A fit.
#' @param parm The coefficients to give, by name or position.
#' @param level The confidence level.
#' @param method Wald's confidence intervals, or those of the profile likelihood.
#' @param formula. A change such as `. ~ . + cover` or `rho ~ . + age`, or a list of changes.
#' @param evaluate Whether to fit, or only to give the call.
#' @param parameter The parameter whose formula to give. By default it is the first.
#' @param test Only likelihood-ratio tests are offered, as `"Chisq"` or `"LRT"`.
#' @param scope The terms to test, as text or a formula. By default they are all that can be dropped.
#' @param type Randomised quantile residuals, or Pearson's.
#' @param nsim The number of studies to simulate.
#' @param seed A seed. For `simulate()`, the default follows [set.seed()].
#' @param ... For `update()`, arguments of [nestglm()], and for `anova()`, further fits.
#' @return What these functions give for a [glm()], except as said above.
#' @examples
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' fit <- nestglm(dsr ~ age + habitat, nests)
#' confint(fit, level = 0.85)
#' anova(update(fit, . ~ . - habitat), fit)
#' drop1(fit)
#' qqnorm(residuals(fit))
#' coef(update(fit, data = simulate(fit, seed = 1)[[1]]))
#' @name nestglm-methods
NULL

print_heading <- function(x) {
  writeLines(strwrap(c(paste0(model_text(x$formulas), if (!x$converged) "  [DID NOT CONVERGE]"), x$heading), exdent = 2))
  cat("\nCoefficients:\n")
}

print_scores <- function(x) {
  scores <- if (is.na(x$loglik)) c(`quasi-deviance` = x$deviance) else c(deviance = x$deviance, unlist(x$criteria))
  cat("\nK ", x$K, ", ", toString(sprintf("%s %.3f", names(scores), scores)), "\n", sep = "")
}

#' @export
print.nestglm <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print_heading(x)
  print(stats::setNames(x$table[, "estimate"], names(x$coefficients)), digits = digits)
  print_scores(x)
  print_notes(x$notes)
  invisible(x)
}

#' @rdname nestglm-methods
#' @export
summary.nestglm <- function(object, ...) {
  own <- function(name) object$table[, name]
  table <- cbind(own("estimate"), own("se"), own("df"), statistics(object), own("pvalue"))
  letter <- if (any(is.finite(own("df")))) "t" else "z"
  dimnames(table) <- list(
    names(object$coefficients), c("Estimate", "Std. Error", "df", paste(letter, "value"), sprintf("Pr(>|%s|)", letter))
  )
  has_groups <- any(startsWith(object$parameters, "sd"))
  structure(class = "summary.nestglm", list(
    fit = object, coefficients = table[, c(TRUE, TRUE, letter == "t", TRUE, TRUE), drop = FALSE],
    smooths = if (object$has_smooths && object$converged) table_of(object, "smooths"),
    notes = c(object$notes, if (has_groups) ask_python(NULL, "discovery_notes", recipe_of(object)))
  ))
}

# A standard deviation has no Wald test.
statistics <- function(fit) ifelse(is.na(fit$table[, "pvalue"]), NA, fit$table[, "estimate"] / fit$table[, "se"])

#' @export
print.summary.nestglm <- function(x, ...) {
  print_heading(x$fit)
  stats::printCoefmat(x$coefficients, cs.ind = 1:2, tst.ind = ncol(x$coefficients) - 1, ...)
  if (!is.null(x$smooths)) {
    cat("\nSmooths:\n")
    print(x$smooths)
  }
  print_scores(x$fit)
  print_notes(x$notes)
  invisible(x)
}

#' @export
vcov.nestglm <- function(object, ...) object$vcov

#' @export
nobs.nestglm <- function(object, ...) object$nobs

#' @export
logLik.nestglm <- function(object, ...) structure(object$loglik, df = object$K, nobs = object$nobs, class = "logLik")

#' @rdname nestglm-methods
#' @export
formula.nestglm <- function(x, parameter = names(x$formulas)[1], ...) {
  if (parameter %in% names(x$formulas)) return(x$formulas[[parameter]])
  if (!parameter %in% names(x$links)) refuse("unknown_parameter", "The model has no formula for ", parameter, ".")
  shared <- if (startsWith(parameter, "risk.")) x$formulas[["risk"]]
  stats::as.formula(call("~", as.name(parameter), if (is.null(shared)) 1 else shared[[3]]), environment(formula(x)))
}

#' @importFrom stats terms
#' @export
terms.nestglm <- function(x, ...) stats::terms(formula(x, ...))

#' @export
family.nestglm <- function(object, ...) {
  link <- link_of(object, if ("dsr" %in% names(object$links)) "dsr" else names(object$links)[1])
  structure(c(list(family = object$family, link = link$name), link[c("linkfun", "linkinv", "mu.eta")]), class = "family")
}

link_of <- function(fit, parameter) {
  name <- fit$links[[parameter]]
  if (is.null(name)) {
    refuse(
      "no_linear_predictor", "This model has no linear predictor for ", parameter, ". Give `parameter` as one of ",
      toString(names(fit$links)), ", or use daily_survival()."
    )
  }
  switch(name,
    loglog = list(
      linkfun = function(mu) -log(-log(mu)), linkinv = function(eta) exp(-exp(-eta)),
      mu.eta = function(eta) exp(-eta - exp(-eta)), valideta = function(eta) TRUE, name = name
    ),
    `multinomial logit` = list(name = name),
    stats::make.link(name)
  )
}

#' @rdname nestglm-methods
#' @importFrom stats confint
#' @export
confint.nestglm <- function(object, parm, level = 0.95, method = c("wald", "profile"), ...) {
  alpha <- alpha_of(level)
  limits <- if (match.arg(method) == "wald" && alpha == 0.05 && object$converged) {
    object$table[, c("lower", "upper"), drop = FALSE]
  } else {
    without_nan(ask_python(NULL, "confidence", recipe_of(object), alpha = alpha, method = match.arg(method)))
  }
  dimnames(limits) <- list(names(object$coefficients), paste(format(100 * c(alpha / 2, 1 - alpha / 2), trim = TRUE), "%"))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

#' @rdname nestglm-methods
#' @importFrom stats update
#' @export
update.nestglm <- function(object, formula., ..., evaluate = TRUE) {
  formulas <- object$formulas
  # A change with nothing on its left is to the first formula, as is one with a dot.
  given <- if (missing(formula.)) list() else if (is.list(formula.)) formula. else list(. = formula.)
  changed <- if (length(given)) as_formulas(given, parent.frame())
  for (place in seq_along(changed)) {
    name <- if (names(changed)[place] == ".") names(formulas)[1] else names(changed)[place]
    earlier <- if (name %in% names(formulas)) formulas[[name]] else stats::reformulate("1", as.name(name))
    environment(earlier) <- environment(formula(object))
    formulas[[name]] <- stats::update.formula(earlier, changed[[place]])
  }
  call <- object$call
  call$formula <- formula_argument(formulas)
  changes <- match.call(expand.dots = FALSE)$...
  if (!all(nzchar(names_of(changes)))) refuse("bad_option", "Name each further argument, as in link = \"loglog\".")
  for (name in names(changes)) if (name %in% names(call) || !is.null(changes[[name]])) call[[name]] <- changes[[name]]
  if (any(names(changes) %in% c("data", bridge()$reading))) {
    if (!"same_rows_as" %in% names(changes)) call$same_rows_as <- NULL
    return(if (evaluate) eval(call, parent.frame()) else call)
  }
  if (!"same_rows_as" %in% names(changes) && object$incomplete) call$same_rows_as <- rows_of(object)
  if (!evaluate) return(call)
  options <- object$options
  options[c("same_rows_as", names(changes))] <- c(list(rows_of(object)), list(...))
  fit_model(formulas, object$study, study_and_options(object$study, options)$options, call)
}

formula_argument <- function(formulas) {
  if (length(formulas) == 1) formulas[[1]] else as.call(c(quote(list), unname(formulas)))
}

#' @rdname nestglm-methods
#' @importFrom stats anova
#' @export
anova.nestglm <- function(object, ..., test = c("Chisq", "LRT")) {
  match.arg(test)
  table_of(NULL, "anova", unname(lapply(list(object, ...), recipe_of)))
}

#' @rdname nestglm-methods
#' @importFrom stats drop1
#' @export
drop1.nestglm <- function(object, scope, test = c("Chisq", "LRT"), ...) {
  match.arg(test)
  tests <- table_of(NULL, "drop1", list(recipe_of(object), ...))
  if (missing(scope)) return(tests)
  if (!is.character(scope)) scope <- fixed_terms(stats::update.formula(formula(object), scope))
  if (length(unknown <- setdiff(scope, tests$term))) {
    refuse("unknown_term", toString(unknown), " can't be dropped. The terms that can are ", toString(tests$term), ".")
  }
  tests[tests$term %in% scope, ]
}

#' @importFrom stats fitted
#' @export
fitted.nestglm <- function(object, ...) from_python(ask_python(object, "fitted"))

#' @rdname nestglm-methods
#' @importFrom stats residuals
#' @export
residuals.nestglm <- function(object, type = c("quantile", "pearson"), seed = 0, ...) {
  from_python(ask_python(object, "residuals", seed = seed_or_drawn(seed)))[[match.arg(type)]]
}

#' @rdname nestglm-methods
#' @importFrom stats simulate
#' @export
simulate.nestglm <- function(object, nsim = 1, seed = NULL, ...) {
  first <- seed_or_drawn(seed)
  studies <- lapply(seq_len(nsim) - 1, function(number) {
    # Far apart, so that the studies of seed 1 are not also those of seed 2.
    study <- new_study(recipe(recipe_of(object), "simulate", list(seed = first + number * 2^31, ...)))
    study[c("levels", "contrasts")] <- object$study[c("levels", "contrasts")]
    study
  })
  structure(studies, names = sprintf("sim_%d", seq_len(nsim)), seed = first)
}
