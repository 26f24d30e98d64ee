# %% [markdown]
# # Goslings: broods that gain young
#
# **These data are simulated. Nothing here is a finding about real geese.**
#
# Manly and Schmutz (2001) counted 83 broods of emperor geese at irregular times. Goslings move between broods, so
# a count can rise, and siblings tend to die together. We don't have their counts, so we follow their analysis on
# simulated broods.

# %%
import pandas as pd

import nestglm as ng

goslings = ng.datasets.load("goslings")
print(goslings)

# %% [markdown]
# ## The iterative Mayfield method
#
# Each loss is spread over the days of its interval by the current daily rates, which are then averaged in blocks
# of ten days, until they are stable. Klett and Johnson's method spreads the losses once.

# %%
estimators = {
    "Iterative": ng.iterative_mayfield(goslings, block=10),
    "Klett and Johnson": ng.klett_johnson(goslings),
}
print(estimators["Iterative"].survival([5, 10, 20, 35]).round(3))
ng.plot.survival(estimators, 35)

# %% [markdown]
# ## Maximum likelihood
#
# The paper's Table 6 compares models with one to four daily rates. In each, the variance of a count is D times the
# binomial variance, with D either fixed at 1 or estimated. A model's degrees of freedom are the number of intervals
# less its number of parameters, K.

# %%
rates = {1: "1", 2: "I(age >= 10)", 3: "cut(age, c(-1, 9, 19, 99))", 4: "cut(age, c(-1, 4, 9, 19, 99))"}
fits = {
    f"{count}-rate, D {label}": ng.fit(f"dsr ~ {terms}", goslings, family="normal", link="log", fixed=fixed)
    for count, terms in rates.items()
    for label, fixed in (("= 1", {"dispersion": 1}), ("estimated", None))
}
table = ng.aic_table(fits, criterion="AIC")
paper = pd.DataFrame(table.for_paper()).drop(columns=["formula", "weight", "cumulative"])
paper.insert(2, "df", len(goslings) - paper["K"])
print(paper.to_string(index=False))
print(table.best.predict(parameter="dispersion").round(2))

# %% [markdown]
# As in the paper, every model that estimates D is far better than its partner that does not, and two daily rates
# are enough. The paper checks its best model by plotting standardised residuals against age.

# %%
ng.plot.residuals(table.best, "age", kind="pearson")

# %% [markdown]
# ## A safer choice
#
# The warning above says that the normal family is doubtful when few losses are expected in an interval. The
# quasi-Poisson family models only the means, and takes its
# standard errors from the spread among broods, so we recommend it when broods mix.

# %%
means = ng.fit("dsr ~ I(age >= 10)", goslings, family="quasipoisson")
print(means.survival([5, 10, 20, 35]).round(3))
