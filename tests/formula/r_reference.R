# Writes r_reference.json: R's own design matrices, in fitting and on new data.
# Run it in this folder with `Rscript r_reference.R`. It needs only base R.
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(11)

draw <- function(n, spread) data.frame(
  x = round(rnorm(n, sd = spread), 2),
  z = round(runif(n, 0.5, 4), 2),
  k = sample(1:9, n, TRUE),
  nest.ht = round(runif(n, 0.2, 12), 1),
  habitat = rep_len(c("wood", "grass", "marsh"), n),
  plot = rep_len(rep(c("a", "b"), each = 3), n),
  year = rep_len(c(2021, 2019, 2019, 2020, 2020, 2021, 2020), n),
  burned = rep_len(c(TRUE, FALSE, FALSE, TRUE, FALSE), n)
)
fitted <- draw(24, 1)
new <- draw(5, 3)  # wide, so that splines must extrapolate

formulas <- c(
  # Term algebra and coding
  "1", "x + z", "0 + x", "x - 1", "-1 + habitat + plot", "0 + x + 1", "x - 0", "x:z + k", "habitat * plot",
  "habitat * x", "habitat:x", "x + x:habitat", "0 + habitat:plot", "habitat / x", "habitat / plot",
  "x + plot %in% x", "(x + z) / k", "(x + z + k)^2", "(x + z + k)^3 - x:z", "x * z * plot - x:z:plot",
  "(x + z):(k + plot) + x + z", "x^2", "x + (z - x)", "0 + x:habitat + plot", "x:habitat + x:plot",
  "burned", "0 + burned", "burned * x", "(x > 0) + z", "x > 0", "z + !burned",
  # Arithmetic and precedence
  "I(k^2)", "I(k**2)", "I(-k^2)", "I(2^-k)", "I(z^2^0.5)", "I(k^-1 * 3)", "I(k / 2 * z)", "I(k - z - x)",
  "I(-k %% 4)", "I(2 * k %% 4)", "I(k %/% 2 * 3)", "I(x %% 0.75)", "I(k^25 / 1e23)", "I(k * 2L + .5 - 1e-1)",
  "I(x > 0 & z > 2)", "I(x > 0 | z > 2 & k > 4)", "I(!x > 0)", "I(!burned & x > 0)", "I(x + 1 > z - 2)",
  "I((x > 0) + (z > 2))", "I(burned * z)", "I(-burned)", "I(burned == TRUE)", "I(burned != F)",
  "I(k %in% 2:4)", "I(k %in% c(1, 3:5, 9))", "I(k + 1 %in% 1:2)", "I(k %in% -1:3)",
  "I(!habitat %in% c('wood', 'marsh'))", "I(habitat == 'wood')", "I('grass' != habitat)",
  "I(year == '2020')", "I(factor(year) == 2020)", "I(x > 0 & log(x) < 0)",
  # Functions
  "log(nest.ht)", "log(z, 2) + log(k, base = 3)", "sqrt(z) + exp(x) + abs(x)", "log10(z) + log1p(k)",
  "sin(2 * pi * k / 9) + cos(x)", "floor(x) + ceiling(z) + trunc(x) + sign(x)", "round(k / 2) + round(z, 1)",
  "pmin(z, 2) + pmax(x, 0, z - 3)", "plogis(x) + qlogis(z / 5)", "as.integer(x)", "as.numeric(x > 0)",
  "as.numeric(as.character(year))", "ifelse(x > 0, log(x), 0)", "ifelse(k > 4, 'many', 'few')",
  "ifelse(k > 6, 'c', ifelse(k > 3, 'b', 'a'))", "ifelse(burned, x > 0, FALSE)",
  "ifelse(habitat == 'wood', 'dry', habitat)", "x + offset(log(z))", "offset(x) + offset(k / 2)",
  # Factors
  "factor(year)", "as.factor(year) * x", "factor(year, levels = c(2021, 2019, 2020))",
  "factor(year, labels = c('p', 'q', 'r'))", "factor(habitat, c('wood', 'marsh', 'grass'), c('t', 'o', 'o'))",
  "relevel(factor(habitat), ref = 'wood')", "relevel(factor(year), '2020')", "relevel(factor(year), 3)",
  "relevel(ref = 'marsh', factor(habitat))", "as.character(year)", "ordered(year)", "interaction(habitat, plot)",
  "C(factor(habitat), contr.sum)", "C(factor(habitat), contr.helmert)", "C(factor(year), contr.poly)",
  "C(factor(habitat), contr.SAS)", "C(factor(habitat), contr.treatment(3, base = 2))",
  "C(factor(habitat), base = 3)", "C(factor(habitat), contr.sum) * plot",
  "cut(k, c(0, 3, 6, 9))", "cut(k, c(1, 4, 9), include.lowest = TRUE)",
  "cut(k, c(1, 4, 9), right = FALSE, include.lowest = T)", "cut(x, c(-Inf, 0, Inf))",
  "cut(k, seq(0, 9, by = 3), labels = c('lo', 'mid', 'hi'))", "cut(k, c(0, 3, 9), labels = FALSE)",
  "cut(year, c(2018, 2019.5, 2021))",
  # Learned constants
  "scale(x)", "scale(z, scale = FALSE)", "scale(z, center = FALSE)", "scale(z, center = 2, scale = 3)", "scale(x):habitat",
  "poly(x, 3)", "poly(year, 2)", "poly(z, deg = 2, raw = TRUE)", "poly(x, 2) * plot",
  "ns(x)", "ns(x, 2)", "ns(x, df = 3)", "ns(x, df = 7)", "ns(z, knots = c(1.5, 3))", "splines::ns(k, 3)",
  "ns(x, df = 3, Boundary.knots = c(-1, 0.8))", "0 + ns(x, df = 4, intercept = TRUE)", "ns(log(z), 2):plot",
  "bs(x)", "bs(x, df = 5)", "bs(x, knots = c(0, -0.5), degree = 2)", "bs(z, df = 3, degree = 1)",
  "0 + bs(x, df = 5, intercept = TRUE)", "bs(x, df = 4, Boundary.knots = c(-5, 5))"
)
# R computes these afresh on new data, so only the fitted rows can be compared.
relearned <- c(
  "I(x - mean(x))", "I((z - median(z)) / sd(z))", "I(z / max(z) - min(x, k))", "I(k / sum(k) * var(x))",
  "I(z > quantile(z, 0.3))", "I(scale(x)^2)", "as.numeric(factor(habitat))", "cut(z, 3)", "cut(k, 4)",
  "cut(x, quantile(x), include.lowest = TRUE)", "ns(x, knots = quantile(x, c(0.3, 0.6)))"
)
# R's columns are aliased here, so only the space that they span can be compared.
aliased <- c("habitat:plot", "x + burned:plot", "habitat:plot + plot:burned", "x:habitat:plot + x")

text <- function(x) paste0('"', chartr('"', "'", x), '"')
array_of <- function(x) paste0("[", paste(x, collapse = ","), "]")
object_of <- function(x, sep = ",") paste0("{", paste0(text(names(x)), ":", x, collapse = sep), "}")
cells <- function(x) {
  array_of(if (is.character(x)) text(x) else if (is.logical(x)) tolower(x) else sprintf("%.12g", x))
}
table_of <- function(columns) object_of(vapply(columns, cells, ""))
design <- function(frame, contrasts = NULL) {
  columns <- as.list(as.data.frame(model.matrix(terms(frame), frame, contrasts), optional = TRUE))
  columns$offset <- model.offset(frame)
  table_of(columns)
}

case <- function(formula) {
  frame <- suppressWarnings(model.frame(as.formula(paste("~", formula)), fitted))
  parts <- c(fitted = design(frame))
  if (formula %in% formulas) {
    later <- suppressWarnings(model.frame(terms(frame), new, xlev = .getXlevels(terms(frame), frame)))
    parts["new"] <- design(later, attr(model.matrix(terms(frame), frame), "contrasts"))
  }
  object_of(parts)
}
cases <- function(some) object_of(vapply(some, case, ""), ",\n")

writeLines(object_of(c(
  version = text(R.version.string), fitted = table_of(fitted), new = table_of(new),
  equal = cases(c(formulas, relearned)), aliased = cases(aliased)
), ",\n"), "r_reference.json")
