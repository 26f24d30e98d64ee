#' Nest success, survival and contrasts
#'
#' `success()` is the number to report: the share of the study's own nests that survive the nesting period.
#' `survival()` is survival over a period for stated values of the covariates, and `daily_survival()` is the rate for
#' one day. In those two, a factor that is left out gets a row for each level, and a number is held at its mean.
#' `contrast()` compares survival between levels or values, and `odds_ratios()` gives the effects on the daily odds.
#' `losses()` gives the share that is lost to each cause under a `risk` model, and `productivity()` the young fledged
#' for each nest started, from the column that you name as `young`.
#'
#' @param object A fit, or the result of [average()], [bootstrap()] or [posterior()].
#' @param days The length of the period, or several lengths.
#' @param by Columns by which to group the nests.
#' @param at Values of covariates: a named list, whose values are crossed, or a data frame.
#' @param variable The covariate whose levels, or whose values in `at`, are compared.
#' @param parameter `"dsr"`, or another parameter, such as `"rho"` or `"detection"`.
#' @param level The confidence level.
#' @param ... Further options of the Python method of the same name, such as `age`, `stages`, `along`, `over`,
#'   `random = "average"`, `limits = "profile"`, and for a contrast `kind = "ratio"`.
#' @return A data frame of the covariates, with `estimate`, `se`, `lower` and `upper`.
#' @examples
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' fit <- nestglm(dsr ~ age + habitat, nests)
#' success(fit, 28, by = "habitat")
#' survival(fit, 14, at = list(age = c(0, 14), habitat = "wood"))
#' daily_survival(fit, list(age = 10))
#' contrast(fit, "habitat", days = 28)
#' odds_ratios(fit)
#' @export
success <- function(object, days = NULL, by = NULL, at = NULL, ..., level = 0.95) {
  prediction(object, "success", level, days = days, by = by, at = at, ...)
}

#' @rdname success
#' @export
survival <- function(object, days, at = NULL, ..., level = 0.95) {
  prediction(object, "survival", level, days = days, at = at, ...)
}

#' @rdname success
#' @export
daily_survival <- function(object, at = NULL, parameter = "dsr", ..., level = 0.95) {
  prediction(object, "predict", level, at = at, parameter = parameter, ...)
}

#' @rdname success
#' @export
contrast <- function(object, ...) {
  # emmeans has a function of this name, which must go on working whichever package was attached last.
  if (inherits(object, c("nestglm", "nestglm_table"))) UseMethod("contrast") else emmeans::contrast(object, ...)
}

#' @rdname success
#' @rawNamespace S3method(emmeans::contrast, nestglm)
#' @export
contrast.nestglm <- function(object, variable, days = 1, at = NULL, ..., level = 0.95) {
  prediction(object, "contrast", level, variable = variable, days = days, at = at, ...)
}

#' @rawNamespace S3method(emmeans::contrast, nestglm_table)
#' @export
contrast.nestglm_table <- contrast.nestglm

#' @rdname success
#' @export
odds_ratios <- function(object, ..., level = 0.95) prediction(object, "odds_ratios", level, ...)

#' @rdname success
#' @export
losses <- function(object, days, at = NULL, ..., level = 0.95) {
  prediction(object, "losses", level, days = days, at = at, ...)
}

#' @rdname success
#' @export
productivity <- function(object, days, by = NULL, at = NULL, ..., level = 0.95) {
  prediction(object, "productivity", level, days = days, by = by, at = at, ...)
}

# The dots come last in the callers, and these names have dots, so that no option is taken for one of them.
prediction <- function(.object, .method, .level, ...) {
  arguments <- list(...)
  if (is.null(arguments[["alpha"]])) arguments$alpha <- alpha_of(.level)
  table <- table_of(.object, .method, arguments)
  # As factors, levels keep their order in a figure.
  for (name in setdiff(names(table)[vapply(table, is.character, NA)], c("parameter", "term"))) {
    table[[name]] <- factor(table[[name]], unique(table[[name]]))
  }
  table
}

variables_of <- function(fit, parameter) {
  found <- ask_python(NULL, "variables", recipe_of(fit), parameter)
  found$data <- list2DF(as.list(from_python(found$data)), found$intervals)
  found
}

#' Predict and draw daily survival
#'
#' `predict()` follows [predict.glm()], and so gives the linear predictor unless `type = "response"`. For a data frame
#' with confidence intervals, use [daily_survival()]. `plot()` draws daily survival against one covariate.
#'
#' @param object,x A fit.
#' @param newdata A data frame with every variable of the model. By default it is the first day of each interval.
#' @param type The scale of the link, or that of daily survival.
#' @param se.fit Whether to give standard errors too.
#' @param parameter `"dsr"`, or another parameter of the model.
#' @param y The covariate for the horizontal axis. By default it is the model's first number, or else its first factor.
#' @param at Values at which to hold other covariates.
#' @param level The confidence level.
#' @param ... For `predict()`, options of [daily_survival()]. For `plot()`, graphical parameters.
#' @return `predict()` gives a vector, or a list of `fit` and `se.fit`. `plot()` gives the data that it drew, invisibly.
#' @examples
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' fit <- nestglm(dsr ~ age + habitat, nests)
#' predict(fit, data.frame(age = c(0, 20), habitat = "wood"), type = "response")
#' plot(fit)
#' @export
predict.nestglm <- function(object, newdata = NULL, type = c("link", "response"), se.fit = FALSE,
                            parameter = "dsr", ...) {
  link <- if (match.arg(type) == "response") stats::make.link("identity") else link_of(object, parameter)
  if (is.null(link$linkfun)) refuse("no_linear_predictor", "Causes of failure compete, so give type = \"response\".")
  known <- variables_of(object, parameter)$data
  newdata <- if (is.null(newdata)) known else as.data.frame(newdata)
  if (length(lacking <- setdiff(names(known), names(newdata)))) {
    refuse("unknown_variable", "`newdata` has no ", toString(lacking), ". Add it, or use daily_survival().")
  }
  at <- newdata[intersect(names(newdata), c(names(known), unlist(lapply(object$formulas, all.vars))))]
  rows <- if (length(known)) stats::complete.cases(at[names(known)]) else rep(TRUE, nrow(newdata))
  fit <- se <- stats::setNames(rep(NA_real_, nrow(newdata)), rownames(newdata))
  if (any(rows)) {
    found <- daily_survival(object, if (length(at)) at[rows, , drop = FALSE], parameter, ...)
    if (nrow(found) != (if (length(at)) sum(rows) else 1)) {
      refuse("not_combinable", "This gives other than one value for each row. Use daily_survival().")
    }
    fit[rows] <- link$linkfun(found$estimate)
    se[rows] <- found$se / abs(link$mu.eta(fit[rows]))
  }
  if (se.fit) list(fit = fit, se.fit = se) else fit
}

#' @rdname predict.nestglm
#' @export
plot.nestglm <- function(x, y = NULL, at = list(), parameter = "dsr", level = 0.95, ...) {
  known <- variables_of(x, parameter)
  if (is.null(y)) y <- c(names(known$ranges), names(known$data), NA)[1]
  if (!is.na(y) && !y %in% names(known$data)) {
    refuse("unknown_variable", "The model has no ", y, ". It has ", toString(names(known$data)), ".")
  }
  is_curve <- y %in% names(known$ranges)
  if (is_curve && is.null(at[[y]])) at[[y]] <- seq(known$ranges[[y]][1], known$ranges[[y]][2], length.out = 40)
  drawn <- daily_survival(x, if (length(at)) at, parameter, level = level)
  others <- setdiff(intersect(c(names(known$data), "cause"), names(drawn)), y)
  others <- Filter(function(name) length(unique(drawn[[name]])) > 1 && !name %in% setdiff(names(known$ranges), names(at)), others)
  labels <- function(names) if (length(names)) interaction(drawn[names], sep = ", ", drop = TRUE) else factor(character(nrow(drawn)))
  groups <- labels(c(if (!is_curve && !is.na(y)) y, others))
  places <- if (is_curve) drawn[[y]] else as.integer(groups)
  defaults <- list(
    x = range(places) + if (is_curve) 0 else c(-0.5, 0.5), y = range(drawn[c("estimate", "lower", "upper")], finite = TRUE),
    type = "n", xaxt = if (is_curve) "s" else "n", xlab = if (is.na(y)) "" else y,
    ylab = if (parameter == "dsr") "Daily survival rate" else parameter, main = if (!x$converged) "Did not converge"
  )
  do.call(graphics::plot, utils::modifyList(defaults, list(...)))
  if (is_curve) {
    colours <- grDevices::hcl.colors(nlevels(groups), "Dark 3")
    for (number in seq_along(colours)) {
      own <- drawn[as.integer(groups) == number, ]
      band <- grDevices::adjustcolor(colours[number], 0.15)
      graphics::polygon(c(own[[y]], rev(own[[y]])), c(own$lower, rev(own$upper)), col = band, border = NA)
      graphics::lines(own[[y]], own$estimate, col = colours[number], lty = number, lwd = 2)
    }
    if (length(others)) {
      graphics::legend("bottomright", levels(groups), col = colours, lty = seq_along(colours), lwd = 2, bty = "n", title = toString(others))
    }
  } else {
    graphics::axis(1, seq_len(nlevels(groups)), levels(groups))
    graphics::segments(places, drawn$lower, places, drawn$upper)
    graphics::points(places, drawn$estimate, pch = 19)
  }
  invisible(drawn)
}
