# Starting Python, calling it, and making again what a saved object has lost.

#' Survival of nests, clutches and broods
#'
#' Read your records with [read_study()], fit a model with [nestglm()], and ask for nest success with
#' [success()]. `vignette("mallard", "nestglm")` sets an analysis in RMark beside the same one here.
#'
#' @section Python:
#' The statistics are done by the Python package nestglm, whose source this package carries. On first use,
#' reticulate downloads Python and the libraries that it needs, and keeps them for later sessions. To use a Python of
#' your own, set the environment variable `RETICULATE_PYTHON` to its path before the first call.
#'
#' @section Notes and errors:
#' A note is a warning of class `nestglm_note`, and an error has the class `nestglm_error`. Each has a `code`, which
#' is also among its classes, as in `nestglm_not_converged`. Test the code, since the wording may change. An error
#' from reading has the open `questions`.
#' @keywords internal
#' @importFrom stats coef family formula logLik nobs predict vcov
"_PACKAGE"

state <- new.env()
# Python's objects, by the address of the token that an R object holds.
living <- new.env()

.onLoad <- function(libname, pkgname) {
  reticulate::py_require(requirements("dependencies"), python_version = ">=3.11")
}

carried <- function(...) system.file("python", ..., package = "nestglm")

# One list of libraries in the Python package's pyproject.toml.
requirements <- function(name) {
  path <- carried("project.toml")
  text <- if (nzchar(path)) paste(readLines(path, warn = FALSE), collapse = "\n") else ""
  listed <- regmatches(text, regexpr(paste0("\n", name, " = \\[(\\s*\"[^\"]*\",?)*"), text))
  gsub("\"", "", unlist(regmatches(listed, gregexpr("\"[^\"]*\"", listed))))
}

require_extra <- function(name) reticulate::py_require(requirements(name))

bridge <- function() {
  if (is.null(state$bridge)) state$bridge <- start_python()
  state$bridge
}

start_python <- function() {
  # If Python can't be downloaded, one that is installed will do.
  starts <- function() reticulate::py_available(initialize = TRUE)
  if (!starts() && !nzchar(Sys.getenv("UV_PYTHON_PREFERENCE")) && !nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    message("nestglm: Python could not be downloaded, so one that is installed will be tried.")
    Sys.setenv(UV_PYTHON_PREFERENCE = "only-system")
    if (!starts()) Sys.unsetenv("UV_PYTHON_PREFERENCE")
  }
  import <- function(name) {
    tryCatch(
      if (nzchar(carried("nestglm", "version.py"))) {
        reticulate::import_from_path(name, carried(), delay_load = FALSE)
      } else {
        reticulate::import(name)
      },
      error = function(error) refuse("no_python", setup_advice(conditionMessage(error)))
    )
  }
  check_version(import("nestglm")$`__version__`)
  module <- import("nestglm.r_bridge")
  # Workers that start later must find the same source.
  if (nzchar(carried("nestglm", "version.py"))) {
    reticulate::py_get_attr(reticulate::import("sys"), "path")$insert(0L, carried())
  }
  list(run = module$run, functions = module$FORMULA_FUNCTIONS, reading = module$READING_KEYWORDS)
}

check_version <- function(found) {
  wanted <- as.character(utils::packageVersion("nestglm"))
  if (!identical(found, wanted)) {
    refuse(
      "wrong_version", "The R package nestglm is version ", wanted, ", but Python has loaded version ", found,
      ". Install both from the same copy of the source, and restart R."
    )
  }
}

setup_advice <- function(cause) {
  libraries <- requirements("dependencies")
  wanted <- if (length(libraries)) paste0("\"", libraries, "\"", collapse = " ") else "<the folder of nestglm's source>"
  paste0(
    "nestglm could not start its Python side: ", sub("\n.*", "", cause), "\n",
    "The first use needs the internet, to download Python. If that is not possible, install Python 3.11 or later,\n",
    "and run this in a terminal:\n  python3 -m pip install ", wanted, "\n",
    "Then restart R, and before you use nestglm run:\n  Sys.setenv(RETICULATE_PYTHON = \"<the path of that Python>\")"
  )
}

condition_of <- function(note, classes) {
  parts <- c(list(message = note$text, call = NULL), note[names(note) != "text"])
  structure(parts, class = c(paste0("nestglm_", note$code), classes, "condition"))
}

refuse <- function(code, ...) stop(condition_of(list(text = paste0(...), code = code), c("nestglm_error", "error")))

caution <- function(code, ...) signal_notes(list(list(text = paste0(...), code = code, severity = "warning")))

signal_notes <- function(notes) {
  for (note in notes) warning(condition_of(note, c("nestglm_note", "warning")))
}

print_notes <- function(notes) {
  for (note in notes) writeLines(strwrap(paste("Note:", note$text), exdent = 2))
}

# A call to Python in plain R values, which can be saved and made again. `target` is another recipe, or NULL for a
# function. The empty `token` ties the life of Python's result to that of the R objects which hold this recipe.
recipe <- function(target, method, arguments = list(), scope = NULL) {
  structure(
    list(target = target, method = method, arguments = arguments, scope = scope, token = new.env(parent = emptyenv())),
    class = "nestglm_recipe"
  )
}

forget <- function(token) rm(list = intersect(format.default(token), names(living)), envir = living)

remember <- function(recipe, kept) {
  assign(format.default(recipe$token), kept, envir = living)
  reg.finalizer(recipe$token, forget)
}

# Runs a recipe. `show` names the form in which the result comes back.
perform <- function(recipe, show = "value", quiet = FALSE, keep = TRUE) {
  arguments <- lapply(recipe$arguments, to_python)
  named <- nzchar(names_of(arguments))
  target <- if (!is.null(recipe$target)) python_side(recipe$target)
  answer <- bridge()$run(
    target, recipe$method, unname(arguments[!named]), arguments[named], scope_to_python(recipe$scope), show
  )
  if (!quiet) signal_notes(answer$notes)
  if (!is.null(answer$error)) {
    answer$error$questions <- lapply(answer$error$questions, function(own) lapply(own, from_python))
    stop(condition_of(answer$error, c("nestglm_error", "error")))
  }
  if (keep) remember(recipe, answer$kept)
  answer
}

ask_python <- function(.target, .method, ..., .show = "value") {
  perform(recipe(if (!is.null(.target)) recipe_of(.target), .method, list(...)), .show, keep = FALSE)$value
}

python_side <- function(recipe) {
  key <- format.default(recipe$token)
  if (is.null(living[[key]])) {
    then <- recipe$expected
    answer <- perform(recipe, if (is.null(then)) "nothing" else "fit", quiet = TRUE, keep = FALSE)
    if (!is.null(then) && !isTRUE(all.equal(then, fingerprint(answer$value), tolerance = 1e-5))) {
      refuse(
        "fit_changed", "Fitting this model again does not give the saved estimates. A function in its formula, or ",
        "nestglm itself, has changed since. Fit it anew with update(fit)."
      )
    }
    remember(recipe, answer$kept)
  }
  living[[key]]
}

# The deviance, and the coefficients that have standard errors.
fingerprint <- function(shown) list(shown$deviance, shown$numbers[!is.na(shown$numbers[, 4]), 1])

# The number of the stored form of fits, studies and tables. A change of that form must still read every earlier one.
stored_format <- 1L

recipe_of <- function(x) {
  stored <- if (is.data.frame(x)) attr(x, "nestglm") else if (inherits(x, c("nestglm", "nestglm_study"))) x
  if (is.null(stored)) {
    refuse("wrong_type", "This needs a result of nestglm, such as a fit, and not an object of class ", class(x)[1], ".")
  }
  if (stored$format > stored_format) {
    refuse(
      "later_format", "This was saved in format ", stored$format, ", and this version of nestglm reads only format ",
      stored_format, ". Upgrade nestglm."
    )
  }
  if (is.data.frame(x) && !identical(stored$rows, x[[1]])) {
    refuse(
      "table_changed", "The rows of this table have been changed, so it no longer stands for its models. Use the ",
      "whole table, or choose models with best_models()."
    )
  }
  stored$recipe
}

names_of <- function(x) if (is.null(names(x))) character(length(x)) else names(x)

# So that set.seed() holds for Python too, and a saved result can be made again.
seed_or_drawn <- function(seed) if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed

alpha_of <- function(level) {
  if (!(is.numeric(level) && length(level) == 1 && isTRUE(level > 0 && level < 1))) {
    refuse("bad_option", "`level` is a confidence level between 0 and 1, such as 0.95.")
  }
  round(1 - level, 12)
}
