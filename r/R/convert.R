# Values on their way to Python and back. reticulate would turn an integer NA into a number, so columns cross as
# doubles with a word for their kind.

to_python <- function(x) {
  if (is.null(x)) return(NULL)
  if (inherits(x, "nestglm_recipe")) return(python_side(x))
  if (inherits(x, "nestglm_file")) return(restored_file(x))
  if (is.data.frame(x)) return(frame_to_python(x))
  if (is.list(x)) return(lapply(x, to_python))
  if (inherits(x, "difftime")) x <- as.numeric(x, units = "days")
  if (is.factor(x) || inherits(x, c("Date", "POSIXt"))) x <- stats::setNames(as.character(x), names(x))
  if (!is.atomic(x)) refuse("wrong_type", "nestglm can't use an object of class ", class(x)[1], " as an argument.")
  items <- lapply(if (is.character(x)) enc2utf8(x) else unclass(x), function(item) if (!is.na(item)) item)
  if (length(x) == 1 && is.null(names(x))) items[[1]] else items
}

frame_to_python <- function(frame) {
  columns <- lapply(frame, function(x) if (inherits(x, "POSIXlt")) as.POSIXct(x) else x)
  usable <- vapply(columns, function(x) is.atomic(x) && NCOL(x) == 1 && !is.complex(x), NA)
  if (!all(usable)) {
    caution("columns_left_out", "These columns hold lists or matrices, and are left out: ", toString(names(frame)[!usable]), ".")
  }
  list(
    .kind = "frame", names = as.list(enc2utf8(names(frame)[usable])),
    columns = unname(lapply(columns[usable], column_to_python))
  )
}

column_to_python <- function(x) {
  column <- function(kind, values, levels = NULL) {
    list(.kind = kind, values = array(as.double(values)), levels = as.list(enc2utf8(as.character(levels))))
  }
  if (is.factor(x)) {
    levels <- levels(x)[!is.na(levels(x))]
    column("factor", match(levels(x), levels)[as.integer(x)], levels)
  } else if (is.character(x)) {
    levels <- unique(enc2utf8(as.vector(x[!is.na(x)])))
    # The first level is the reference, so where R's locale sorts text in a way of its own, that order must hold.
    differs <- length(levels) <= 2000 && is.unsorted(order(tolower(levels <- sort(levels)), method = "radix"))
    column(if (differs) "factor" else "text", match(x, levels), levels)
  } else if (inherits(x, "Date")) {
    column("time", floor(unclass(x)) * 86400)
  } else if (inherits(x, "POSIXct")) {
    # The time on the clock where the nest was, since in UTC the date may be another.
    clock <- as.POSIXlt(x)
    column("time", unclass(as.Date(clock)) * 86400 + clock$hour * 3600 + clock$min * 60 + clock$sec)
  } else if (inherits(x, "difftime")) {
    column("number", as.numeric(x, units = "days"))
  } else {
    column(if (is.logical(x)) "logical" else if (is.integer(x)) "integer" else "number", x)
  }
}

from_python <- function(x) {
  kind <- if (is.list(x)) x[[".kind"]]
  if (is.null(kind)) return(x)
  if (kind == "frame") return(list2DF(stats::setNames(lapply(x$columns, from_python), unlist(x$names))))
  values <- without_nan(as.vector(x$values))
  levels <- as.character(unlist(x$levels))
  switch(kind,
    number = values,
    logical = values == 1,
    text = levels[values],
    factor = factor(levels[values], unique(levels)),
    time = if (all(values %% 86400 == 0, na.rm = TRUE)) .Date(values / 86400) else .POSIXct(values, "UTC")
  )
}

without_nan <- function(x) replace(x, is.nan(x), NA)

# A file's contents, so that a saved fit does not depend on the file. A name that is no file, such as a sheet's, stays.
stored_file <- function(path) {
  is_file <- function(name) file.exists(name) && !dir.exists(name)
  file <- if (is_file(path)) path else sub("#[^#]*$", "", path)
  if (!is_file(file)) return(path)
  sheet <- substring(path, nchar(file) + 1)
  structure(
    list(path = normalizePath(file, "/"), sheet = sheet, bytes = readBin(file, "raw", file.size(file))),
    class = "nestglm_file"
  )
}

restored_file <- function(file) {
  dir.create(folder <- tempfile("nestglm"))
  writeBin(file$bytes, path <- file.path(folder, basename(file$path)))
  paste0(path, file$sheet)
}
