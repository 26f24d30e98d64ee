test_that("MuMIn ranks and averages as nestglm does", {
  skip_if_not_installed("MuMIn")
  data <- transform(nests, cover = replace(cover, 1:20, NA))
  fit <- quietly(nestglm(dsr ~ age + habitat * cover, data))
  theirs <- suppressMessages(quietly(MuMIn::dredge(fit)))
  ours <- quietly(dredge_table(dsr ~ age + habitat * cover, data))
  expect_equal(theirs$AICc, ours$AICc)
  expect_equal(as.numeric(theirs$weight), ours$weight, tolerance = 1e-6)
  averaged <- summary(MuMIn::model.avg(theirs))$coefmat.full[c("age", "cover:habitatwood"), 1:2]
  expected <- quietly(average(ours))
  expect_equal(unname(averaged), unname(as.matrix(expected[match(c("age", "habitatwood:cover"), expected$term), c("estimate", "se")])), tolerance = 1e-5)

  fits <- quietly(MuMIn::get.models(theirs, 1:3))
  expect_equal(MuMIn::model.sel(fits)$AICc, ours$AICc[1:3])
  new <- data.frame(age = 5, habitat = "wood", cover = 0.5)
  each <- vapply(fits, predict, 0, new, type = "response")
  expect_equal(unname(predict(MuMIn::model.avg(fits), new, type = "response")), weighted.mean(each, ours$weight[1:3]))
})

test_that("a dredge keeps random effects and offsets, and varies every parameter", {
  skip_if_not_installed("MuMIn")
  chicks <- example_study("chicks")
  cases <- list(
    list(dsr ~ habitat + offset(cover) + (1 | site), nests), list(list(dsr ~ age, rho ~ age), chicks),
    list(dsr ~ s(age) + cover, nests)
  )
  for (case in cases) {
    data <- case[[2]]
    theirs <- suppressMessages(quietly(MuMIn::dredge(nestglm(case[[1]], data))))
    expect_equal(theirs$AICc, quietly(dredge_table(case[[1]], data))$AICc, tolerance = 1e-7)
    expect_s3_class(MuMIn::model.avg(theirs), "averaging")
  }
})

test_that("emmeans gives nestglm's rates and limits", {
  skip_if_not_installed("emmeans")
  data <- transform(nests, year = 2020 + nest %% 2)
  fits <- quietly(list(
    nestglm(dsr ~ habitat + age + poly(cover, 2), data), nestglm(dsr ~ habitat + offset(cover), data, link = "loglog"),
    nestglm(dsr ~ habitat + s(age), data), nestglm(dsr ~ habitat + (1 | site), data), nestglm(dsr ~ habitat, data, c_hat = 2)
  ))
  for (fit in fits) {
    theirs <- as.data.frame(emmeans::emmeans(fit, ~habitat, type = "response"))
    ours <- quietly(daily_survival(fit))
    expect_equal(unname(as.matrix(theirs[c(2, 3, 5, 6)])), unname(as.matrix(ours[c("estimate", "se", "lower", "upper")])), tolerance = 1e-6)
  }
  fit <- nestglm(dsr ~ habitat + factor(year) + cover, data)
  beta <- coef(fit)
  means <- emmeans::emmeans(fit, ~habitat, at = list(cover = 1))
  expect_equal(summary(means)$emmean, unname(beta[1] + c(0, beta[2:3]) + beta[4] / 2 + beta[5]))
  expect_equal(summary(contrast(means, "trt.vs.ctrl"))$SE, unname(sqrt(diag(vcov(fit)))[2:3]))
  expect_equal(summary(emmeans::emtrends(fit, ~1, "cover"))$cover.trend, beta[["cover"]], tolerance = 1e-6)
  expect_equal(emmeans::contrast(fit, "habitat"), contrast(fit, "habitat"))
  expect_equal(summary(emmeans::emmeans(nestglm(dsr ~ 1, data), ~1))$emmean, coef(by_glm(dsr ~ 1))[[1]], tolerance = 1e-6)
})

test_that("emmeans gives no number for a cell without nests", {
  skip_if_not_installed("emmeans")
  data <- transform(nests, open = cover > 0.5 & habitat != "wood")
  fit <- quietly(nestglm(dsr ~ habitat * open, data))
  means <- suppressMessages(quietly(summary(emmeans::emmeans(fit, ~habitat))))
  expect_equal(is.na(means$emmean), c(FALSE, FALSE, TRUE))
})

test_that("broom tidies a fit", {
  skip_if_not_installed("broom")
  fit <- nestglm(dsr ~ habitat, nests)
  peer <- by_glm(dsr ~ habitat)
  tidied <- broom::tidy(fit, conf.int = TRUE, conf.level = 0.9, exponentiate = TRUE)
  expect_equal(tidied$estimate, unname(exp(coef(peer))), tolerance = 1e-6)
  expect_equal(tidied$conf.low, unname(exp(confint.default(fit, level = 0.9)[, 1])))
  expect_equal(broom::glance(fit)$AICc, AIC(peer) + 24 / (effective_size - 4))
})
