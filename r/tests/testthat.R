library(testthat)
library(nestglm)

test_check("nestglm")
