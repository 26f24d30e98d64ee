nests_path <- system.file("extdata", "simulated-nests.csv", package = "nestglm")
nests <- read.csv(nests_path)

quietly <- function(code) suppressWarnings(code, classes = "nestglm_note")

# The same likelihood by glm(), which serves for any model without age or day: a row for the days that a nest
# survived, and one for the interval in which it failed.
by_glm <- function(formula, data = nests) {
  lived <- cbind(data, days = data$LastPresent - data$FirstFound, dsr = 1)
  died <- cbind(data, days = data$LastChecked - data$LastPresent, dsr = 0)[data$Fate == 1, ]
  rows <- rbind(lived[lived$days > 0, ], died)
  link <- structure(class = "link-glm", list(
    linkfun = function(mu) qlogis(mu^(1 / rows$days)), linkinv = function(eta) plogis(eta)^rows$days,
    mu.eta = function(eta) rows$days * plogis(eta)^rows$days * plogis(-eta), valideta = function(eta) TRUE, name = "exposure"
  ))
  glm(formula, binomial(link), rows, control = list(epsilon = 1e-13, maxit = 100))
}

expect_as_glm <- function(formula, data = nests) {
  ours <- quietly(nestglm(formula, data))
  theirs <- by_glm(formula, data)
  expect_equal(coef(ours), coef(theirs), tolerance = 1e-5)
  expect_equal(c(logLik(ours)), c(logLik(theirs)), tolerance = 1e-8)
}

effective_size <- sum(nests$LastPresent - nests$FirstFound + nests$Fate)
