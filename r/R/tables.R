# Results as data frames, which carry their notes and can stand for the Python object behind them.

table_of <- function(target, method, arguments = list(), scope = NULL, keep = NULL) {
  recipe <- recipe(if (!is.null(target)) recipe_of(target), method, Filter(Negate(is.null), arguments), scope)
  shown <- perform(recipe, "table", keep = !is.null(keep))$value
  frame <- from_python(shown)
  if (!is.null(keep)) {
    stored <- list(format = stored_format, recipe = recipe, rows = frame[[1]])
    attr(frame, "nestglm") <- c(stored, keep, shown[intersect(c("formulas", "incomplete"), names(shown))])
  }
  structure(frame, notes = shown$notes, class = c("nestglm_table", "data.frame"))
}

#' @export
print.nestglm_table <- function(x, ...) {
  print(as.data.frame(x), ...)
  print_notes(attr(x, "notes"))
  invisible(x)
}

#' The notes on a result
#'
#' @param x A fit, a study or a table.
#' @return A data frame with the `code`, `severity` and `text` of each note.
#' @examples
#' notes(suppressWarnings(nestglm(dsr ~ year, example_study("chicks"))))
#' @export
notes <- function(x) {
  found <- if (is.data.frame(x)) attr(x, "notes") else x$notes
  list2DF(sapply(c("code", "severity", "text"), function(part) vapply(found, `[[`, "", part), simplify = FALSE))
}
