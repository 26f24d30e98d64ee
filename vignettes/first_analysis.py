# %% [markdown]
# # From a spreadsheet to a paper
#
# Does controlling rats help the Hawaii elepaio? Banko and others (2019) followed 191 nests on four sites, two of
# which were baited for rats in the last year. This page takes their spreadsheet to the numbers and figures of a
# paper. Each step is shown in Python. The same steps [in R](#the-same-in-r), [at the command](#the-same-at-the-command)
# and [in the app](#the-same-in-the-app) follow.
#
# ## 1. Check how the file is read
#
# Give nestglm the file as it is. To use your own, write `path = "my-nests.xlsx"`.

# %%
import nestglm as ng

path = ng.datasets.fetch("elepaio.csv")
check = ng.check(path)
print(*check.sentences, sep="\n")
nests = check.study
ng.plot.timeline(nests, by="year", most=60)

# %% [markdown]
# Read these sentences, because a fate that is read backwards gives results that look reasonable and are wrong. In
# the figure, each line is a nest from the day on which it was found. Lines that run for months, or a study in
# which no nest fails, would show a misreading at a glance.
#
# This file has Program MARK's usual names, so nothing is in doubt. If yours has other names or codes, nestglm
# [asks about them](../reading.md), since only you know that `S` means starved. Save your answers with
# `check.spec.save("nests.toml")`. That file and your script are all that you need to keep: with the data, they
# repeat the analysis, and they will read next season's file too.
#
# ## 2. Describe the study

# %%
print(nests.describe(by="tmt"))

# %% [markdown]
# `tmt` is `impact` where rats were controlled. Exposure is the number of days for which nests were watched.
# Apparent success, the share of the nests found that fledged, is too high, because nests that fail early are
# seldom found. So we estimate the daily survival rate from the days watched, and work out success from that.
#
# ## 3. Compare some hypotheses
#
# Each formula says what the daily survival rate, `dsr`, depends on. `dsr ~ 1` says that it is constant. `age` is the
# nest's age on each day, and `factor(year)` gives each year its own rate.

# %%
models = ["dsr ~ 1", "dsr ~ age", "dsr ~ tmt", "dsr ~ age + tmt", "dsr ~ age + factor(year)"]
table = ng.aic_table(models, nests)
print(table)

# %% [markdown]
# A lower AICc is better, and `delta` is the distance from the best model. `weight` shares the support among the
# models. Those with rat control have most of it, and age adds a little.
#
# ## 4. Look at the best model

# %%
fit = table.best
print(fit)
print(fit.odds_ratios())

# %% [markdown]
# Coefficients are on the logit scale, where a positive one means better survival. `lower` and `upper` are the ends
# of the 95% confidence interval. The odds ratio says the same more plainly: rat control multiplied the odds of
# surviving a day by 1.85.
#
# ## 5. Report nest success
#
# An elepaio nest takes about 35 days from the first egg to fledging.

# %%
print(fit.success(35, by="tmt"))
print(fit.contrast("tmt", 35, of="success"))
print(fit.success(stages={"laying": 3, "incubation": 17, "nestling": 15}))
ng.plot.success(fit, 35, by="tmt")

# %% [markdown]
# These are the numbers for an abstract. Rat control raised nest success by 0.22, with a 95% confidence interval of
# 0.06 to 0.38. Each stage's success is for the nests that reached it, so the stages multiply to the whole. The
# curves end at the estimates of success.
#
# Read any notes below a result. They say what was left out, and which numbers not to trust. Remember too what no
# note can know: only two sites were treated, so this compares those sites with the others.
#
# ## 6. Take it to your paper
#
# With the extra `office` installed, this writes a draft of the methods and results, with tables, figures and a test
# of fit. A name that ends in `.html` or `.xlsx` gives a web page or a workbook instead.
#
# ```py
# ng.report(fit, "elepaio.docx", 35, by="tmt", contrast="tmt")
# ```
#
# That report has the numbers above. If you give it `table` in place of `fit`, it adds the AIC table and averages
# its estimates over the five models, so the effect of rat control is a little smaller.
#
# ## The same in R
#
# ```r
# library(nestglm)
# nests <- read_study("elepaio.csv")
# table <- aic_table(list(dsr ~ 1, dsr ~ age, dsr ~ tmt, dsr ~ age + tmt, dsr ~ age + factor(year)), nests)
# fit <- nestglm(dsr ~ age + tmt, nests)
# success(fit, 35, by = "tmt")
# contrast(fit, "tmt", 35, of = "success")
# report(fit, "elepaio.docx", 35, by = "tmt", contrast = "tmt")
# ```
#
# ## The same at the command
#
# ```console
# nestglm check elepaio.csv --ask --save-spec nests.toml --by tmt
# nestglm fit elepaio.csv --spec nests.toml "dsr ~ 1" "dsr ~ age" "dsr ~ tmt" "dsr ~ age + tmt" \
#     "dsr ~ age + factor(year)" --period 35 --by tmt --contrast tmt --best --report elepaio.docx
# ```
#
# ## The same in the app
#
# Run `nestglm app elepaio.csv`, and a page opens in your browser. Under **Data**, answer any questions and check
# the timeline. Under **Models**, type the five formulas. Under **Results**, give a period of 35 days, and choose
# `tmt` for the groups and the contrast. The last step downloads the report, and a script that repeats it.
