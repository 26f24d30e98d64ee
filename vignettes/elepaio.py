# %% [markdown]
# # Elepaio: did rat control help?
#
# Nests of the Hawaii elepaio were followed on four plots for three years. In the last year, black rats were
# poisoned on two of the plots. `tmt` is `impact` for those two plots in that year, and `control` otherwise.

# %%
import pandas as pd

import nestglm as ng

print(ng.datasets.info("elepaio"))
nests = ng.datasets.table("elepaio")
print()
print(pd.crosstab([nests["site"], nests["tmt"]], nests["year"]))

# %% [markdown]
# ## Daily survival

# %%
study = ng.datasets.load("elepaio")
table = ng.aic_table(["dsr ~ 1", "dsr ~ age", "dsr ~ tmt", "dsr ~ age + tmt"], study)
print(table)
print()
print(table.best)

# %% [markdown]
# Both leading models have the treatment. Program MARK gives them the same AICc: 748.336 and 749.970. The
# treatment adds 0.617 to the logit of daily survival, which is hard to picture.
#
# ## The contrast in nest success
#
# Successful nests in these data end at about 35 days of age. `survival` gives the chance of getting that far,
# and `contrast` the difference between the treatments, with limits that allow for the coefficients that they
# share.

# %%
print(table.best.survival(35).round(3))
print()
print(table.best.contrast("tmt", days=35).round(3))
ng.plot.survival(table.best, 35)

# %% [markdown]
# Success was 0.27 without the poison and 0.49 with it: a gain of 0.22, with 95% limits of 0.06 and 0.38.
# Judge a difference by its own limits, and not by whether two bands overlap.
#
# ## How firm is that?
#
# First, average over the four models, two of which say that the treatment did nothing. Second, use the
# design: with a term for the plot and one for the year, the treatment gets no credit for good plots or a good
# year.

# %%
print(table.average().contrast("tmt", days=35).round(3))
print()
design = ng.fit("dsr ~ age + site + factor(year) + tmt", study)
print(design.contrast("tmt", days=35, at={"year": 2017, "site": ["KKI", "LKE"]}).round(3))

# %% [markdown]
# The averaged gain is 0.205, and on the treated plots the design gives 0.28. All the limits stay above zero,
# but only just. Rat control probably helped, by an amount that these data leave wide open. Every model here
# takes the nests as independent, though the poison went to only two plots in one year.
