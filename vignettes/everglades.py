# %% [markdown]
# # Everglades wading birds: crossed intercepts and two stages
#
# Egrets, ibises and storks have been followed in the colonies of the Everglades since 1993. The file has a row a
# nest, with Mayfield's days of exposure and the outcome for each of two stages. The project publishes estimates
# for each year, colony and species, in its table `nest_success_summary.csv`.
#
# ## One colony, beside the authors' figures
#
# These are the great egrets of one colony in 2024. The authors take 28 days for incubation and 21 for nestlings.

# %%
import pandas as pd

import nestglm as ng

print(ng.datasets.info("everglades"))
EGGS = {"days": "n_days_incubation", "fate": "incubation_success", "failed": [0]}
YOUNG = {"days": "n_days_nestling", "fate": "nestling_success", "failed": [0]}

path = ng.datasets.fetch("everglades-nests.csv")
colony = "year == 2024 & colony == 'little_a' & species == 'greg'"
stages = [ng.mayfield(ng.read(path, where=colony, bad_rows="skip", **stage)) for stage in (EGGS, YOUNG)]
ours = pd.concat([stages[0].survival(28), stages[1].survival(21), ng.combine_stages(stages, days=[28, 21])])
beside = ours[["estimate", "se"]].set_axis(["eggs", "young", "both"])
print(beside.assign(authors=[0.516517, 0.704454, 0.363862], their_se=[0.094644, 0.082265, 0.079444]).round(4))

# %% [markdown]
# The estimates agree. So do the errors, except for both stages together, where the authors' 0.0794 is a little
# above our 0.0791: their variance of a product has a second-order term that the delta method leaves out.
#
# ## Half days that lost their decimal point
#
# On the whole file the reader warns of intervals of more than 200 days. Before 2024, no incubation has a half
# day, and many last 105 or 175 days. The authors' totals for 2013 show what happened.

# %%
nests = ng.datasets.table("everglades")
nests["typed"] = typed = pd.to_numeric(nests["n_days_incubation"], errors="coerce")
nests["n_days_incubation"] = typed.mask(
    (nests["year"] < 2024) & (typed >= 35) & (typed % 10 == 5), typed / 10
)

totals = nests.groupby(["year", "colony", "species"])[["typed", "n_days_incubation"]].sum()
groups = [(2013, "6th_bridge", "greg"), (2013, "paurotis_pond", "wost"), (2013, "tamiami_west", "whib")]
print(totals.loc[groups].assign(authors=[459, 719.5, 353]))

# %% [markdown]
# Dividing by ten restores their totals exactly. A 5, 15 or 25 may have lost its point too, but that can't be told
# from the file.
#
# ## Years, colonies and species at once
#
# Most colonies hold several species and are used in several years, so the three groupings are crossed. One model
# for each stage lets a species with few nests borrow from the rest. We leave out a few stages too long to be true.

# %%
eggs = ng.read(nests, where="n_days_incubation > 0 & n_days_incubation < 35", **EGGS)
young = ng.read(nests, where="n_days_nestling > 0 & n_days_nestling <= 60", **YOUNG)
crossed = "dsr ~ (1|year) + (1|colony) + (1|species)"
incubation, nestlings = ng.fit(crossed, eggs), ng.fit(crossed, young)
print(incubation, nestlings, sep="\n\n")
ng.plot.random_effects(incubation, "species")

# %% [markdown]
# In both stages, years differ more than colonies do. Species seem to differ most, but the figure shows why that
# misleads. `smhe`, a small heron that was not identified, fares worst. The codes that say more about a small heron
# (`trhe`, `lbhe`, `sneg`, and `smwh` for a white one) fare best, as they would if nests got them only once they had
# chicks. So we compare only three large and distinct birds: the great egret, white ibis and wood stork.
#
# ## Success by species
#
# `success` averages over the nests of a species, each with the effects of its own year and colony. The lengths of
# the stages are the authors'.

# %%
for species, (incubating, rearing) in {"greg": (28, 21), "whib": (21, 14), "wost": (28, 50)}.items():
    hatch = incubation.success(incubating, by="species").set_index("species").loc[species]
    fledge = nestlings.success(rearing, by="species").set_index("species").loc[species]
    shown = [f"{row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f})" for row in (hatch, fledge)]
    print(f"{species}: hatch {shown[0]}, fledge {shown[1]}, both {hatch.estimate * fledge.estimate:.2f}")

# %% [markdown]
# About half of the nests raise young. The egret does best, and the ibis no better than the stork, though its
# stages are the shortest. The product of the two stages takes them as independent; if a bad year is bad for both,
# it is a little too low.
#
# ## Beside glmmTMB
#
# R's binomial model needs whole days. On the rows typed as 1 to 40 days, unrepaired, glmmTMB gives a deviance of
# 9954.777 once its binomial coefficients are taken out.

# %%
check = ng.fit(crossed, ng.datasets.load("everglades", where="n_days_incubation %in% 1:40"))
print(f"deviance {check.deviance:.3f}")
print(check.to_frame()[["estimate"]].assign(glmmTMB=[5.11286, 0.82276, 0.46613, 1.11947]).round(4))
