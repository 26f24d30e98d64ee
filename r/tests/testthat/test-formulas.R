test_that("coefficients have glm's names, order and values", {
  data <- transform(nests, open = cover > 0.5, side = c("east", "west", "north")[nest %% 3 + 1])
  data$`nest height` <- sqrt(data$nest)
  formulas <- c(
    dsr ~ habitat * cover, dsr ~ habitat * side, dsr ~ side + habitat + habitat:side, dsr ~ cover + habitat:cover,
    dsr ~ 0 + habitat, dsr ~ open + I(cover^2), dsr ~ poly(cover, 2, raw = TRUE), dsr ~ habitat / cover,
    dsr ~ C(factor(habitat), contr.sum), dsr ~ C(factor(habitat), contr.helmert), dsr ~ ordered(habitat),
    dsr ~ factor(nest %% 2L) + log(`nest height`), dsr ~ `nest height`, dsr ~ cut(cover, c(-1, 0.5, 1))
  )
  for (formula in formulas) expect_as_glm(formula, data)
})

test_that("other parameters have a prefix", {
  fit <- nestglm(list(dsr ~ age, rho ~ 1), example_study("chicks"))
  expect_named(coef(fit), c("(Intercept)", "age", "rho.(Intercept)"))
  expect_equal(coef(nestglm(list(dsr = ~age, rho = ~1), example_study("chicks"))), coef(fit))
  expect_named(coef(update(fit, rho ~ . + age)), c(names(coef(fit)), "rho.age"))
  expect_named(coef(update(fit, ~ . - age)), c("(Intercept)", "rho.(Intercept)"))
  expect_named(coef(quietly(nestglm(dsr ~ (1 | site), nests))), c("(Intercept)", "sd.site"))
})

test_that("the caller's constants and functions work as in glm", {
  edge <- 0.4
  wet <- c("marsh", "field")
  cover <- "not the column"
  past.edge <- function(x, from = 0) pmax(x - from, 0)
  both <- function(x) cbind(x, x^2)
  log <- function(x) x^3
  rank_of <- function(x) as.integer(x)
  expect_as_glm(dsr ~ I(cover > edge) + I(habitat %in% wet))
  expect_as_glm(dsr ~ past.edge(cover, from = edge) + log(cover))
  expect_as_glm(dsr ~ rank_of(habitat), transform(nests, habitat = factor(habitat, c("wood", "field", "marsh"))))
  expect_equal(unname(coef(nestglm(dsr ~ both(cover), nests))), unname(coef(by_glm(dsr ~ both(cover)))), tolerance = 1e-5)

  fit <- nestglm(dsr ~ past.edge(cover, edge), nests)
  edge <- 0
  expect_equal(unname(predict(fit, data.frame(cover = 0.9))), sum(coef(fit) * c(1, 0.5)))
})

test_that("what can't be used is refused by name", {
  height <- runif(nrow(nests))
  broken <- function(x) stop("no good")
  expect_match(conditionMessage(expect_error(nestglm(dsr ~ height, nests), class = "nestglm_unknown_variable")), "height")
  expect_error(nestglm(dsr ~ I(cover * height), nests), class = "nestglm_error")
  error <- expect_error(nestglm(dsr ~ broken(cover), nests), class = "nestglm_own_function_failed")
  expect_match(conditionMessage(error), "broken.*no good")
  expect_error(nestglm(dsr ~ absent(cover), nests), class = "nestglm_unknown_function")
})
