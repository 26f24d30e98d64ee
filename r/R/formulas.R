# R's formulas as nestglm's text, with the constants and functions that they find around them.

code_of <- function(x) paste(trimws(deparse(x, 500L, backtick = TRUE, control = NULL)), collapse = " ")

# A formula, a list of them or their text, as a list of two-sided formulas that is named by parameter.
as_formulas <- function(model, env) {
  given <- if (is.list(model) || is.character(model)) as.list(model) else list(model)
  formulas <- list()
  for (place in seq_along(given)) {
    one <- given[[place]]
    found <- if (is.character(one)) tryCatch(as.list(str2expression(one)), error = function(e) list(NULL)) else list(one)
    for (own in found) {
      if (!(is.call(own) && identical(own[[1]], quote(`~`)))) {
        refuse("bad_formula", "A model is a formula such as dsr ~ age, or a list such as list(dsr ~ age, rho ~ 1).")
      }
      name <- names_of(given)[place]
      left <- if (length(own) == 3) own[[2]] else as.name(if (nzchar(name)) name else "dsr")
      home <- if (is.null(environment(own))) env else environment(own)
      formulas <- c(formulas, stats::as.formula(call("~", left, own[[length(own)]]), home))
    }
  }
  if (!length(formulas)) refuse("bad_formula", "The model has no formula. Give one, such as dsr ~ age.")
  names(formulas) <- vapply(formulas, function(own) gsub("`", "", code_of(own[[2]])), "")
  # RMark's name for daily survival.
  names(formulas)[names(formulas) == "S"] <- "dsr"
  formulas
}

model_text <- function(formulas) paste(vapply(formulas, code_of, ""), collapse = "; ")

fixed_terms <- function(formula) {
  labels <- attr(stats::terms(formula), "term.labels")
  labels[!vapply(labels, function(label) is_random(str2lang(label)), NA)]
}

is_random <- function(term) is.call(term) && as.character(term[[1]])[1] %in% c("|", "||", "shared")

# The model's terms as R would spell and order them, if that might differ from how they are written.
expanded_text <- function(formulas) {
  if (!any(c(":", "*", "/", "^", "%in%") %in% unlist(lapply(formulas, all.names)))) return(NULL)
  expand <- function(own) paste(code_of(own[[2]]), "~", paste(c("1", fixed_terms(own)), collapse = " + "))
  # If R can't expand it, nestglm will say why.
  tryCatch(paste(vapply(formulas, expand, ""), collapse = "; "), error = function(error) NULL)
}

called_names <- function(x) {
  if (!is.call(x)) return(NULL)
  c(if (is.name(x[[1]])) as.character(x[[1]]), unlist(lapply(as.list(unclass(x))[-1], called_names)))
}

# nestglm has its own forms of R's usual functions, which keep their means and knots for predictions.
is_built_in <- function(name, found) {
  home <- if (is.primitive(found)) "base" else environmentName(environment(found))
  name %in% c("I", "offset", "shared", "is.na", "te", "ti", "t2") ||
    (name %in% bridge()$functions && home %in% c("base", "stats", "splines", "mgcv"))
}

# What the formulas name that is not in the study, from the environment of each.
scope_of <- function(formulas, study) {
  values <- list()
  add <- function(name, value) {
    if (name %in% names(values) && !identical(values[[name]], value)) {
      refuse("ambiguous_name", "`", name, "` stands for two different things in these formulas. Rename one.")
    }
    values[[name]] <<- value
  }
  for (own in formulas) {
    for (name in setdiff(all.vars(own[[3]]), study$variables)) {
      found <- get0(name, environment(own))
      if (is.factor(found)) found <- as.character(found)
      if (is.atomic(found) && length(found) && !is.object(found) && !anyNA(found)) add(name, as.vector(found))
    }
    for (name in unique(called_names(own[[3]]))) {
      found <- if (name == make.names(name)) get0(name, environment(own), "function")
      if (!is.null(found) && !is_built_in(name, found)) add(name, found)
    }
  }
  if (length(values)) list(values = values, levels = study$levels)
}

scope_to_python <- function(scope) {
  Map(names(scope$values), scope$values, f = function(name, value) {
    if (is.function(value)) list(.kind = "function", name = name, call = callback(value, scope$levels)) else to_python(value)
  })
}

callback <- function(own, levels) {
  force(own)
  force(levels)
  restored <- function(x) {
    if (!is.list(x) || is.null(x[[".kind"]])) return(unlist(x))
    x <- from_python(x)
    # Python hands over a factor's labels, but the function may rely on its codes.
    holders <- if (is.character(x)) unique(Filter(function(known) all(x %in% known), levels))
    if (length(holders) == 1) factor(x, holders[[1]]) else x
  }
  function(arguments, keywords) {
    tryCatch(
      {
        has_rows <- any(vapply(arguments, function(x) is.list(x) && !is.null(x[[".kind"]]), NA))
        arguments <- lapply(as.list(arguments), restored)
        names(arguments) <- c(character(length(arguments) - length(keywords)), unlist(keywords))
        result <- do.call(own, arguments)
        list(value = if (NCOL(result) > 1) {
          list(.kind = "number", values = matrix(as.double(as.matrix(result)), nrow(result)))
        } else if (has_rows && length(result) == max(vapply(arguments, NROW, 0))) {
          column_to_python(result)
        } else {
          to_python(unname(result))
        })
      },
      error = function(error) list(failure = conditionMessage(error))
    )
  }
}
