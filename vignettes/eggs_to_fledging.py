# %% [markdown]
# # Eggs to fledging, on simulated ducklings
#
# **These data are simulated. Nothing here is a finding about real ducks.**
#
# Smith, Boyd and Evans (2005) followed goldeneye families from laying to fledging, and split the mortality of
# ducklings in two: random losses, one at a time, and correlated ones that take several siblings together. We
# don't have their counts, so we try their candidate models on simulated families. The likelihood is our
# reading of the paper's main text.

# %%
import matplotlib.pyplot as plt
import numpy as np

import nestglm as ng

ducklings = ng.datasets.load("ducklings")
print(ducklings)

# %% [markdown]
# ## The candidates
#
# Ages below 0 are eggs, with their own rate and correlation. The null model has six parameters: those two, a
# rate for each kind of mortality, the share of broods exposed to the correlated kind, and its correlation.
#
# The paper asks whether survival depends on the pond's productivity, on age and on the size of the brood at
# hatching, and whether the correlation fades with age. It also has year effects; the simulation has no years.

# %%
eggs = "clutch.alpha ~ 1; clutch.rho ~ 1; "
hatch_size = "beta_r ~ 0 + hatch_size; beta_c ~ 0 + hatch_size"
table = ng.aic_table(
    {
        "null": eggs + "alpha_r ~ 1",
        "age": eggs + "alpha_r ~ 1; beta_r ~ 1",
        "pond": eggs + "alpha_r ~ pond",
        "pond, fading": eggs + "alpha_r ~ pond; rho ~ age",
        "pond, fading, hatch size": eggs + "alpha_r ~ pond; rho ~ age; " + hatch_size,
    },
    ducklings,
    link={"rho": "log"},
)
print(table)
print()
print(ng.lrt(table["pond"], table["pond, fading"]))

# %% [markdown]
# The pond matters, and the correlation fades. Size at hatching adds two parameters and makes AICc worse by
# 2.6.

# %%
best = table.best
print(best)

# %% [markdown]
# ## The two kinds of mortality

# %%
print(best.predict(parameter="share").round(3))
ng.plot.mixture(best, "density", days=56)
ng.plot.mixture(best, days=56)

# %% [markdown]
# A share of 0.40 of the broods is exposed to correlated mortality, and few of their young fledge. As in the
# paper's Figure 1, the first plot shows when the young die under each kind of mortality, and the second how many
# are still alive.
#
# ## What correlated mortality does to a brood
#
# The paper's Figure 2 takes broods of ten, with a survival of 0.6, and shows how many are left.

# %%
survivors = np.arange(11)


def chances(rho):
    with np.errstate(divide="ignore"):
        return np.exp(ng.BetaBinomial().log_prob(survivors, 10, np.log(0.6), rho))


panels = {f"rho = {rho}": chances(rho) for rho in (0.0, 0.2, 1.0)}
panels["30% with rho = 1"] = 0.7 * chances(0.0) + 0.3 * chances(1.0)
figure, axes = plt.subplots(2, 2, figsize=(6, 4), sharex=True, sharey=True, layout="constrained")
for ax, (title, heights) in zip(axes.flat, panels.items(), strict=True):
    ax.bar(survivors, heights)
    ax.set(title=title, xlabel="Survivors", ylabel="Probability")
print(panels["rho = 0.2"].round(3))

# %% [markdown]
# The mean is six in every panel, but correlation spreads the outcomes. At `rho` = 0.2, all ten survive with a
# probability of 0.083.
#
# The effective independent unit (EIU) is roughly the number of siblings that one such event takes. It is 1
# when they die independently.

# %%
print(best.predict({"age": [0, 50], "brood_size": 8}, parameter="eiu").round(2))
ng.plot.mixture(best, "eiu", by="brood_size", at={"brood_size": [4, 8]})

# %% [markdown]
# In a brood of eight it falls from 5.4 at hatching to 2.0 at 50 days.
#
# ## The chance of fledging

# %%
print(best.fledging(56, at={"pond": [-1, 1]}).round(3))
ng.plot.survival(best, 56, "pond")

# %% [markdown]
# A duckling that has just hatched reaches 56 days with a chance of 0.37 on a poor pond and 0.50 on a rich
# one.
#
# ## Checking the model
#
# The paper's Figure 3 joins each family's counts, as they were observed and as the model predicts them from the
# first count. Ages below 0 are eggs.

# %%
ng.plot.broods(best, each="observed")
ng.plot.broods(best, each="predicted")

# %% [markdown]
# The observed share alive should lie among the simulated ones, and the residuals should show no trend with
# age.

# %%
ng.plot.broods(best, simulations=10)
ng.plot.residuals(best, "age")
