# %% [markdown]
# # Redstarts: hypotheses, averaging and a random year
#
# Thirteen summers of American redstart nests in New Hampshire. Do nests fail because of squirrels and
# chipmunks, or because of the weather?

# %%
import nestglm as ng

print(ng.datasets.info("redstart"))

# %% [markdown]
# ## Choose the nests
#
# Some nest trees had baffles, to keep climbing predators out. Those nests can't tell us about natural
# predation, so `where` leaves them out. Each year's predator count and weather are on another sheet of the
# workbook, which `join` matches by year.

# %%
workbook = ng.datasets.fetch("redstart.xlsx")
unbaffled = ng.read(workbook, sheet="NestData", join="AnnualCovariates", where="BaffleStatus == 'N'")
print(unbaffled.n_units, "nests,", unbaffled.losses, "failures")

# %% [markdown]
# ## A model for each hypothesis
#
# `DBH` is the diameter of the nest tree in centimetres, and `Predators` the squirrels and chipmunks seen an
# hour.

# %%
table = ng.aic_table(
    {
        "constant": "dsr ~ 1",
        "tree": "dsr ~ DBH",
        "predators": "dsr ~ DBH + Predators",
        "weather": "dsr ~ DBH + MayTemp + JuneRain",
        "both": "dsr ~ DBH + Predators + MayTemp + JuneRain",
        "both, and nest age": "dsr ~ DBH + Predators + MayTemp + JuneRain + age",
    },
    unbaffled,
)
print(table)
ng.plot.weights(table)

# %% [markdown]
# Nearly all the weight goes to the two models with both predators and weather. The best has an AICc of
# 1422.626, as it does in Program MARK. It leads by only 2.2, so we average the models instead of choosing
# one.

# %%
average = table.average()
print(average.success(20).round(3))
print(average.success(20, at={"Predators": [0, 7]}).round(3))
ng.plot.survival(average, 20, "Predators", by="MayTemp", at={"MayTemp": [9, 12]})

# %% [markdown]
# Of these nests, in the weather that they had, 0.46 last 20 days. Without predators it would be 0.56, and with seven
# an hour 0.33.
#
# ## Years differ in other ways too
#
# The nests are many, but predators and weather take only thirteen values, one a year. If years also differ
# for reasons that nobody measured, the standard errors above are too small. A random intercept allows for
# that.

# %%
with_year = ng.fit(table.best.formula + " + (1 | Year)", unbaffled)
print(with_year)
print()
print(ng.lrt(table.best, with_year))
print()
print("Standard error of Predators without it:", round(table.best.bse["dsr", "Predators"], 3))

# %% [markdown]
# They do differ (p = 0.01). The effect of predators hardly moves, but its standard error grows from 0.032 to
# 0.051. The confidence intervals of the yearly covariates now rest on the number of years, and only that of a
# warm May still excludes zero.
#
# With no yearly covariates at all, the random intercept shows how much the years vary. Here it is for all the
# nests, under the `loglog` link, for which R's `glmer` gives a standard deviation of 0.4374.

# %%
years = ng.fit("dsr ~ DBH + (1 | Year)", ng.datasets.load("redstart"), link="loglog")
print(years.random)
