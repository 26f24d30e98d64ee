fit <- nestglm(dsr ~ cover + habitat, nests)
peer <- by_glm(dsr ~ cover + habitat)

test_that("the criteria use the effective sample size", {
  expect_equal(nobs(fit), effective_size)
  expect_equal(AIC(fit), AIC(peer))
  expect_equal(BIC(fit), deviance(peer) + 4 * log(effective_size))
  expect_output(print(fit), sprintf("AICc %.3f", AIC(peer) + 40 / (effective_size - 5)))
})

test_that("the covariance is that of the likelihood, with age advancing day by day", {
  aged <- nestglm(dsr ~ age, nests)
  negative <- function(beta) {
    total <- c(0, cumsum(plogis(beta[1] + beta[2] * 0:40, log.p = TRUE)))
    upto <- function(day) total[nests$AgeFound + day - nests$FirstFound + 1]
    lost <- log1p(-exp(upto(nests$LastChecked) - upto(nests$LastPresent)))
    -sum(upto(nests$LastPresent) - upto(nests$FirstFound), lost[nests$Fate == 1])
  }
  expect_equal(c(logLik(aged)), -negative(unname(coef(aged))))
  expect_equal(vcov(aged), solve(optimHess(coef(aged), negative, control = list(ndeps = c(1e-4, 1e-5)))), tolerance = 1e-4)
  for (level in c(0.95, 0.85)) expect_equal(confint(aged, level = level), confint.default(aged, level = level))
  upper <- confint(aged, "age", method = "profile")[2]
  expect_equal(optimize(function(a) negative(c(a, upper)), c(0, 5))$objective + c(logLik(aged)), qchisq(0.95, 1) / 2, tolerance = 1e-3)
  expect_equal(vcov(update(aged, c_hat = 2)), 2 * vcov(aged))
  expect_equal(coef(summary(aged))[, "Pr(>|z|)"], 2 * pnorm(-abs(coef(aged)) / sqrt(diag(vcov(aged)))))
})

test_that("tests of terms are glm's", {
  change <- deviance(by_glm(dsr ~ cover)) - deviance(peer)
  expect_equal(anova(update(fit, . ~ . - habitat), fit)$statistic[2], change, tolerance = 1e-6)
  expect_equal(drop1(fit, "habitat")$pvalue, pchisq(change, 2, lower.tail = FALSE), tolerance = 1e-6)
})

test_that("update keeps the intervals unless it is given data", {
  data <- transform(nests, cover = replace(cover, 1:20, NA))
  whole <- quietly(nestglm(dsr ~ cover, data))
  expect_equal(nobs(update(whole, . ~ 1)), nobs(whole))
  expect_equal(nobs(eval(update(whole, . ~ 1, evaluate = FALSE))), nobs(whole))
  expect_equal(nobs(update(whole, . ~ 1, data = data)), effective_size)
})

test_that("predictions follow from the coefficients", {
  new <- data.frame(cover = c(0.2, NA, 0.9), habitat = c("wood", "wood", "field"), other = 1)
  x <- rbind(c(1, 0.2, 0, 1), NA, c(1, 0.9, 0, 0))
  link <- predict(fit, new, se.fit = TRUE)
  expect_equal(unname(link$fit), drop(x %*% coef(fit)))
  expect_equal(unname(link$se.fit), sqrt(diag(x %*% vcov(fit) %*% t(x))))
  expect_equal(predict(fit, new, type = "response"), plogis(link$fit))
  expect_error(predict(fit, new[-1]), class = "nestglm_unknown_variable")
  expect_equal(survival(fit, 28, new[1, 1:2])$estimate, plogis(link$fit[[1]])^28)
  expect_equal(daily_survival(fit, new[1, 1:2], level = 0.8)$lower, plogis(link$fit[[1]] - qnorm(0.9) * link$se.fit[[1]]))

  intervals <- as.data.frame(fit$study)
  expect_equal(fitted(fit), unname(predict(fit, type = "response"))^intervals$days)
  expect_equal(quietly(residuals(fit, "pearson")), (intervals$k - fitted(fit)) / sqrt(fitted(fit) * (1 - fitted(fit))))
  expect_equal(unname(predict(nestglm(dsr ~ 1, nests), new)), rep(coef(by_glm(dsr ~ 1))[[1]], 3), tolerance = 1e-6)
})

test_that("success is the product of daily rates, and a contrast is a difference", {
  found <- success(nestglm(dsr ~ habitat, nests), 28, by = "habitat")
  expect_equal(found$estimate, unname(plogis(coef(by_glm(dsr ~ 0 + habitat)))^28), tolerance = 1e-6)
  expect_equal(levels(found$habitat), c("field", "marsh", "wood"))
  rates <- survival(fit, 28)$estimate
  expect_equal(abs(contrast(fit, "habitat", 28)$estimate[1]), abs(rates[2] - rates[1]))
  expect_equal(odds_ratios(fit)$estimate, unname(exp(coef(fit)[-1])))
  expect_equal(odds_ratios(fit)$term, names(coef(fit))[-1])
})

test_that("plot draws what daily_survival gives", {
  pdf(NULL)
  on.exit(dev.off())
  expect_equal(range(plot(fit)$cover), range(nests$cover))
  expect_equal(plot(fit, "habitat")$estimate, daily_survival(fit)$estimate)
  expect_equal(nrow(plot(nestglm(dsr ~ 1, nests))), 1)
})

test_that("simulation and resampling follow set.seed", {
  drawn <- function(seed) {
    set.seed(seed)
    list(lapply(simulate(fit, 2), as.data.frame), bootstrap(fit, 20)$lower, gof(fit, 5)$`simulated mean`)
  }
  first <- quietly(drawn(1))
  expect_equal(quietly(drawn(1)), first)
  expect_false(any(mapply(identical, quietly(drawn(2)), first)))
  expect_false(identical(first[[1]][[1]], first[[1]][[2]]))
  expect_equal(bootstrap(fit, 300, seed = 1)$se, unname(sqrt(diag(vcov(fit)))), tolerance = 0.15)
})

test_that("the posterior is near the likelihood", {
  sampled <- quietly(posterior(fit, draws = 300, chains = 2, seed = 1))
  expect_equal(coef(sampled), coef(fit), tolerance = 0.1)
  expect_equal(quietly(success(sampled, 28))$estimate, success(fit, 28)$estimate, tolerance = 0.05)
})

test_that("Mayfield's rate is one less the losses for each day of exposure", {
  exposure <- with(nests, sum((LastPresent + LastChecked) / 2 - FirstFound))
  expect_equal(mayfield(nests)$dsr, 1 - sum(nests$Fate) / exposure)
  expect_equal(mayfield(nests, days = 28)$estimate, (1 - sum(nests$Fate) / exposure)^28)
})

test_that("tables rank, and average, the models that they show", {
  small <- nestglm(dsr ~ cover, nests)
  table <- aic_table(list(flat = dsr ~ 1, small, dsr ~ cover + habitat), nests)
  expect_equal(table$deviance[table$model == "flat"], deviance(by_glm(dsr ~ 1)))
  expect_identical(get_model(table, "dsr ~ cover"), small)
  fits <- lapply(1:3, get_model, table = table)
  expect_equal(vapply(fits, deviance, 0), table$deviance)
  each <- vapply(fits, function(own) success(own, 28)$estimate, 0)
  expect_equal(success(average(table), 28)$estimate, sum(table$weight * each))
  expect_named(coef(average(table)), names(coef(fit)))
  expect_error(average(table[1:2, ]), class = "nestglm_table_changed")
  expect_equal(best_models(table, delta = 0)$model, table$model[1])

  staged <- staged_table(list(first = ~cover, second = c("habitat", "site")), nests)
  expect_setequal(get_stage(staged, "first")$model, c("dsr ~ 1", "dsr ~ cover"))
  expect_equal(deviance(get_model(staged)), staged$deviance[1])
})

test_that("the report is written", {
  path <- quietly(report(nestglm(dsr ~ 1, nests), tempfile(fileext = ".html"), period = 28, simulations = 0))
  expect_match(readLines(path, warn = FALSE), sprintf("%.3f", plogis(coef(by_glm(dsr ~ 1)))^28), all = FALSE)
})
