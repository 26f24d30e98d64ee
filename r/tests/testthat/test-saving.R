test_that("saved results work in a new process, without their files", {
  file.copy(nests_path, data <- tempfile(fileext = ".csv"))
  write.csv(data.frame(site = LETTERS[1:8], height = c(3, 1, 4, 1, 5, 9, 2, 6)), sites <- tempfile(fileext = ".csv"), row.names = FALSE)
  twice <- local(function(x) 2 * x, baseenv())
  fit <- quietly(nestglm(dsr ~ age + twice(height), data, join = sites))
  results <- list(fit, bootstrap(fit, 50), average(aic_table(c(dsr ~ 1, dsr ~ cover), nests)))
  unlink(c(data, sites))
  saveRDS(results, saved <- tempfile())
  code <- "library(nestglm); path <- commandArgs(TRUE); saveRDS(lapply(readRDS(path), success, 28), path)"
  expect_equal(system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code), shQuote(saved))), 0)
  expect_equal(readRDS(saved), lapply(results, success, 28))
})

# This file was saved by version 0.1.0, and must never be made again.
test_that("a fit in format 1 can still be used", {
  fit <- readRDS(test_path("fit-format-1.rds"))
  peer <- by_glm(dsr ~ I(cover > 0.5) + habitat)
  expect_equal(unname(coef(fit)), unname(coef(peer)), tolerance = 1e-5)
  new <- data.frame(cover = 0.7, habitat = "wood")
  expect_equal(predict(fit, new), predict(peer, new), tolerance = 1e-5)
  expect_equal(deviance(update(fit, . ~ habitat)), deviance(by_glm(dsr ~ habitat)))
  expect_output(print(summary(fit)), "habitatwood")
  fit$format <- 2L
  expect_error(success(fit, 28), class = "nestglm_later_format")
})

test_that("a fit that can't be made again says so", {
  power <- 2
  raised <- function(x) x^power
  fit <- nestglm(dsr ~ raised(cover), nests)
  copy <- unserialize(serialize(fit, NULL))
  environment(copy$recipe$scope$values$raised)$power <- 3
  expect_error(success(copy, 28), class = "nestglm_fit_changed")
})

test_that("Python lets go of a fit when R does", {
  fit <- nestglm(dsr ~ 1, nests)
  key <- format.default(fit$recipe$token)
  expect_true(exists(key, living))
  rm(fit)
  gc()
  expect_false(exists(key, living))
})
