# %% [markdown]
# # Redstarts: choosing a model in stages
#
# With many covariates, papers often choose a model in stages. Here the stages are time, then the year and its
# weather, then the nest's site. Each stage tries its terms on the best model of the stage before.

# %%
import nestglm as ng

workbook = ng.datasets.fetch("redstart.xlsx")
nests = ng.read(workbook, sheet="NestData", join="AnnualCovariates", where="BaffleStatus == 'N'")
stages = {
    "time": ["age", "day", "age + day"],
    "year": ["factor(Year)", "Predators", "MayTemp + JuneRain", "Predators + MayTemp + JuneRain"],
    "site": ["DBH", "Height", "DBH + Height"],
}
table = ng.staged_table(stages, nests)
print(table.stages["year"])

# %% [markdown]
# Neither age nor date improved on a constant rate, so the first stage added nothing. In the second, a rate for each
# year beats predators and weather by 6.3 units: they explain much of the difference between years, but not all.
#
# ## The table for the paper

# %%
print(table.for_paper().drop(columns="formula"))
print(table.uninformative())

# %% [markdown]
# The model that adds `Height` is only 1.86 behind the best, which looks like support for it. But it is the best
# model with one more parameter, and hardly fits better: it is uninformative.
#
# ## The effects
#
# We use 85% confidence intervals, which agree with AIC, and give the slope for each standard deviation of the nest
# tree's diameter, `DBH`.

# %%
print(table.best.summary(alpha=0.15, standardize=True))
ng.plot.coefficients(table.best, alpha=0.15, standardize=True)

# %% [markdown]
# Nests in thicker trees survive better, by 0.33 on the logit scale for each standard deviation. Each year is compared
# with 1983.
#
# ## Nest success
#
# We average over the informative models. Each nest keeps its own year and tree.

# %%
average = table.subset(informative=True).average()
print(average.success(20).round(3))
ng.plot.success(average, 20)
ng.plot.success(average, 20, x="DBH")

# %% [markdown]
# Of these nests, 0.45 survive for 20 days.
#
# ## The same at the command
#
# Put the stages in a file, `stages.txt`:
#
# ```ini
# [time]
# age
# day
# age + day
# [year]
# factor(Year)
# Predators
# MayTemp + JuneRain
# Predators + MayTemp + JuneRain
# [site]
# DBH
# Height
# DBH + Height
# ```
#
# One command then prints these results, and writes every table and figure into a folder.
#
# ```sh
# nestglm fit redstart.xlsx --sheet NestData --join AnnualCovariates --where "BaffleStatus == 'N'" \
#     --models stages.txt --informative --average --period 20 --standardize --confidence 0.85 --out results
# ```
