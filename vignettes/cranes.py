# %% [markdown]
# # Whooping cranes: a posterior, with pair and year
#
# Cranes reintroduced to Wisconsin kept leaving their eggs. Barzen and others (2018) asked whether biting black
# flies were the cause, or generations spent in captivity. The flies were suppressed in 2011 and 2012, and the
# authors' script sets 2010 apart from the two control years. We join that to the nests.

# %%
import pandas as pd

import nestglm as ng

print(ng.datasets.info("crane"))
years = pd.DataFrame(
    {"Year": range(2009, 2014), "flies": ["control", "y2010", "treated", "treated", "control"]}
)
cranes = ng.datasets.load("crane", join=years)

# %% [markdown]
# ## Maximum likelihood
#
# Their model has the treatment, a term for a pair's later attempts in a year, and random intercepts for the pair
# and the year.

# %%
fit = ng.fit("dsr ~ flies + I(Nest.Attempt > 1) + (1|Pair) + (1|Year)", cranes)
print(fit)

# %% [markdown]
# Both standard deviations are at 0, so the errors are those of a model with no groups at all. But five years can't
# show that years are alike, and the treatment was given to whole years. The confidence intervals allow for that
# with t on 2 degrees of freedom. A posterior instead carries the doubt about the years' spread into the answer.
#
# ## The posterior
#
# Five years say little about their own standard deviation, so its prior matters. A half-normal of scale 0.5 lets a bad
# year have several times the daily risk of a good one. Two short chains keep this page quick; use the defaults for
# a paper.

# %%
posterior = fit.posterior(1000, chains=2, priors={"sd": "normal(0, 0.5)"}, seed=1)
print(posterior)
ng.plot.coefficients(posterior)

# %% [markdown]
# The effect of the treatment stays where it was. Its standard error grows by half, and its interval still includes
# zero.
#
# ## Beside the authors' model
#
# The authors give the chance that a first nest of a typical pair lasts 30 days. The `JAGS` columns come from their
# model and priors, which we ran in JAGS 4 for 50,000 draws.

# %%
ours = posterior.survival(30, at={"flies": ["control", "treated"], "Nest.Attempt": 1})
jags = {"JAGS mean": [0.17, 0.30], "JAGS lower": [0.00, 0.00], "JAGS upper": [0.74, 0.83]}
print(ours[["flies", "estimate", "lower", "upper"]].assign(**jags).round(2))
print()
print(posterior.contrast("flies", days=30, at={"flies": ["control", "treated"], "Nest.Attempt": 1}).round(2))

# %% [markdown]
# The paper's abstract says that suppressing the flies doubled the chance of hatching, and it nearly does here. But the
# interval for the gain includes zero.
#
# The intervals from JAGS are far wider than ours, because of one prior. The authors let the standard deviation of
# years be anything up to 25, and five years in three groups do little to narrow that. On the logit scale, a value of 3
# would already span a hopeless year and a perfect one. To use their priors, give
# `priors={"dsr": "normal(0, 32)", "sd": "uniform(0, 25)"}` and many more draws.
#
# ## Captivity
#
# `CGenAny` is one of the authors' six measures of the generations that a pair's ancestors spent in captivity.

# %%
captive = ng.fit("dsr ~ CGenAny + (1|Pair) + (1|Year)", cranes, link="loglog")
print(captive.to_frame().loc["dsr", ["estimate", "se"]].assign(glmmTMB=[4.548714, -0.709481]).round(4))

# %% [markdown]
# The slope is negative, as in the paper, and the same as glmmTMB's. The authors call the relation weak. They
# weighed all six measures at once, with priors that shrink each towards zero, so one measure taken alone, as here,
# overstates the evidence.
