test_that("every kind of NA is missing", {
  columns <- list(
    as.integer(nests$cover * 10), nests$cover, nests$cover > 0.5, nests$habitat, factor(nests$habitat)
  )
  for (column in columns) {
    data <- nests
    data$x <- replace(column, 1:9, NA)
    expect_warning(fit <- nestglm(dsr ~ x, data), class = "nestglm_note")
    expect_equal(coef(fit), coef(by_glm(dsr ~ x, data[-(1:9), ])), tolerance = 1e-5)
  }
  data$x <- addNA(data$x)
  expect_equal(coef(quietly(nestglm(dsr ~ x, data))), coef(fit))
})

test_that("factors keep their order, and text is sorted as R sorts it", {
  expect_as_glm(dsr ~ habitat, transform(nests, habitat = factor(habitat, c("wood", "field", "marsh"))))
  expect_as_glm(dsr ~ habitat, transform(nests, habitat = sub("wood", "Wood", habitat)))
  expect_as_glm(dsr ~ plot, transform(nests, plot = factor(nest %% 3 + 9, c(11, 9, 10))))
  expect_as_glm(dsr ~ plot, transform(nests, plot = as.character(nest %% 3 + 9)))
  expect_warning(nestglm(dsr ~ habitat, transform(nests, habitat = ordered(habitat))), class = "nestglm_contrasts_ignored")
})

test_that("dates and times keep their day", {
  dated <- timed <- nests
  for (name in c("FirstFound", "LastPresent", "LastChecked")) {
    dated[[name]] <- as.Date("2021-04-30") + nests[[name]]
    timed[[name]] <- as.POSIXct(paste(dated[[name]], "06:00"), tz = "Pacific/Auckland")
  }
  expected <- coef(nestglm(dsr ~ day, nests))
  for (data in list(dated, timed)) {
    expect_equal(coef(quietly(nestglm(dsr ~ day, data, season_start = as.Date("2021-05-01")))), expected)
  }
})

test_that("an open question is an error in R's words, which an argument answers", {
  coded <- transform(nests, Fate = c("Q", "Z")[Fate + 1], LastChecked = LastChecked + 1)
  error <- expect_error(read_study(coded, ask = FALSE), class = "nestglm_error")
  expect_equal(error$questions[[1]]$code, "which_codes")
  expect_setequal(error$questions[[1]]$evidence$code, c("Q", "Z"))
  expect_match(conditionMessage(error), "`failed`", fixed = TRUE)
  study <- quietly(read_study(coded, failed = "Z", succeeded = "Q"))
  expect_equal(sum(as.data.frame(study)$k == 0), sum(nests$Fate))

  save_reading(study, path <- tempfile(fileext = ".toml"))
  expect_true("failed = [\"Z\"]" %in% readLines(path))
  expect_equal(coef(quietly(nestglm(dsr ~ cover, coded, spec = path))), coef(nestglm(dsr ~ cover, study)))
})

test_that("questions can be answered at the prompt", {
  skip_on_os("windows")
  typed <- c(
    sprintf("nests <- transform(read.csv(%s), Fate = c('Q', 'Z')[Fate + 1], LastChecked = LastChecked + 1)", deparse(nests_path)),
    "study <- nestglm::read_study(nests)", "s", "f", "cat('lost', sum(as.data.frame(study)$k == 0), '\\n')", "q('no')"
  )
  if (nests$Fate[1] == 1 || mean(nests$Fate) > 0.5) typed[3:4] <- typed[4:3]
  shown <- system2(file.path(R.home("bin"), "R"), c("--interactive", "--vanilla", "-q"), TRUE, TRUE, input = typed, timeout = 120)
  expect_match(shown, "Z: ", all = FALSE)
  expect_match(shown, paste("lost", sum(nests$Fate)), all = FALSE)
})

test_that("a bad row is named by its number in R", {
  data <- nests
  data$LastPresent[17] <- -3
  error <- expect_error(nestglm(dsr ~ 1, data), class = "nestglm_error")
  expect_match(conditionMessage(error), "ow 17\\b")
})

test_that("data that change between two fits are read again", {
  path <- tempfile(fileext = ".csv")
  write.csv(nests, path, row.names = FALSE)
  expect_equal(nobs(nestglm(dsr ~ 1, path)), effective_size)
  write.csv(nests[1:100, ], path, row.names = FALSE)
  expect_equal(coef(nestglm(dsr ~ 1, path)), coef(by_glm(dsr ~ 1, nests[1:100, ])), tolerance = 1e-6)
})

test_that("wrong arguments are refused by code", {
  expect_error(nestglm(dsr ~ 1, 3), class = "nestglm_not_a_table")
  expect_error(nestglm(dsr ~ 1, "nowhere.csv"), class = "nestglm_no_such_file")
  expect_error(nestglm(3, nests), class = "nestglm_bad_formula")
  expect_error(nestglm(dsr ~ 1, nests, family = binomial), class = "nestglm_bad_option")
  expect_error(nestglm(dsr ~ 1, nests, weights = 2), class = "nestglm_unknown_option")
  expect_error(success(lm(cover ~ 1, nests), 28), class = "nestglm_wrong_type")
  expect_error(success(nestglm(dsr ~ 1, nests), 28, level = 95), class = "nestglm_bad_option")
  expect_error(check_version("0.0.1"), class = "nestglm_wrong_version")
})
