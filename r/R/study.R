#' Read and check records of nests or broods
#'
#' nestglm works out what each row, column and code means. Where the data don't show it, it asks you: at the prompt
#' if R is interactive, and otherwise in an error that names the arguments which answer the question.
#'
#' @param data A data frame, or the path of a CSV, Excel, `.inp`, R or other data file. Factors keep their order of
#'   levels, dates and logical columns keep their meaning, and every kind of `NA` is missing.
#' @param ... How to read the data, such as `layout = "visits"`, `id = "Nest"`, `failed = c("D", "P")`,
#'   `join = sites`, `daily = "weather.csv"` or `where = "year > 2015"`. They are the keywords of the Python package's
#'   `read`, which its manual lists. `FALSE` says that no column has a role.
#' @param spec The path of a saved reading, which the other arguments override.
#' @param ask Whether to put questions at the prompt.
#' @param study,x,object A study.
#' @param path The TOML file to write. Python, the command and the app read the same file.
#' @param by Columns by which to group the summary.
#' @return `read_study()` gives a study, which holds its own copy of the data. `as.data.frame()` gives its intervals,
#'   and `summary()` its numbers of nests, failures and days of exposure.
#' @examples
#' nests <- read.csv(system.file("extdata", "simulated-nests.csv", package = "nestglm"))
#' study <- read_study(nests)
#' summary(study, by = "habitat")
#'
#' reading <- tempfile(fileext = ".toml")
#' save_reading(study, reading)
#' read_study(nests, spec = reading, where = "habitat != 'marsh'")
#' @export
read_study <- function(data, ..., spec = NULL, ask = interactive()) {
  keywords <- Filter(Negate(is.null), list(..., spec = spec))
  if (!all(nzchar(names_of(keywords)))) refuse("bad_option", "Name each argument after the data, as in id = \"Nest\".")
  if (inherits(data, "nestglm_study")) {
    if (!length(keywords)) return(data)
    refuse("already_read", "This study has been read already. Give `", names(keywords)[1], "` when you read the data.")
  }
  if (is.data.frame(data)) {
    data <- as.data.frame(data)
  } else if (!(is.character(data) && length(data) == 1 && !is.na(data))) {
    refuse("not_a_table", "Give a data frame or the path of a file, and not an object of class ", class(data)[1], ".")
  }
  source <- if (is.data.frame(data)) data else stored_file(data)
  # A dredge reads the same data for every model.
  if (identical(state$last$key, list(source, keywords))) {
    signal_notes(state$last$study$notes)
    return(state$last$study)
  }
  if (is.character(data) && grepl("\\.(parquet|feather|arrow)$", data, ignore.case = TRUE)) require_extra("parquet")
  answer <- perform(recipe(NULL, "read", c(list(data, ask = isTRUE(ask)), keywords)), "study", keep = FALSE)
  tables <- Map(answer$value$tables, names(answer$value$tables), f = function(paths, name) {
    given <- if (is.data.frame(keywords[[name]])) keywords[name] else keywords[[name]]
    lapply(seq_along(paths), function(i) if (is.null(paths[[i]])) as.data.frame(given[[i]]) else stored_file(paths[[i]]))
  })
  again <- recipe(NULL, "read_again", c(list(source, answer$value$reading), tables))
  remember(again, answer$kept)
  frames <- Filter(is.data.frame, c(list(data), unlist(unname(tables), recursive = FALSE)))
  study <- new_study(again, answer, Filter(is.factor, unlist(lapply(frames, as.list), recursive = FALSE)))
  if (is.null(spec) && !length(tables) && !isTRUE(ask)) state$last <- list(key = list(source, keywords), study = study)
  study
}

new_study <- function(recipe, answer = perform(recipe, "study"), factors = list()) {
  has_contrasts <- vapply(factors, function(x) is.ordered(x) || !is.null(attr(x, "contrasts")), NA)
  structure(class = "nestglm_study", list(
    format = stored_format, recipe = recipe, variables = unlist(answer$value$variables),
    levels = lapply(factors, levels), contrasts = names(factors)[has_contrasts], notes = answer$notes
  ))
}

#' @rdname read_study
#' @export
save_reading <- function(study, path) {
  recipe <- recipe_of(study)
  tables <- recipe$arguments[intersect(c("join", "daily"), names(recipe$arguments))]
  original <- function(table) if (inherits(table, "nestglm_file")) paste0(table$path, table$sheet) else table
  do.call(ask_python, c(list(NULL, "save_reading", recipe, path), lapply(tables, lapply, original)))
  invisible(path)
}

#' @export
print.nestglm_study <- function(x, ...) {
  writeLines(ask_python(NULL, "text", recipe_of(x)))
  invisible(x)
}

#' @rdname read_study
#' @export
summary.nestglm_study <- function(object, by = NULL, ...) table_of(object, "describe", list(by = by, ...))

#' @rdname read_study
#' @export
as.data.frame.nestglm_study <- function(x, ...) from_python(ask_python(x, "intervals"))

#' Example data
#'
#' The simulated examples come with the package. The others are other people's data, which are downloaded on first
#' use: print the study to see whom to cite.
#'
#' @param name Such as `"chicks"`, `"goslings"` and `"ducklings"`, which are simulated, or `"mallard"` and `"killdeer"`.
#' @param ... Arguments of [read_study()] that replace the example's own.
#' @return `example_study()` gives a study, and `example_data()` a data frame of the file's rows.
#' @examples
#' example_study("chicks")
#' head(example_data("chicks"))
#' @export
example_study <- function(name, ...) new_study(recipe(NULL, "datasets.load", list(name, ...)))

#' @rdname example_study
#' @export
example_data <- function(name) from_python(ask_python(NULL, "datasets.table", name))
