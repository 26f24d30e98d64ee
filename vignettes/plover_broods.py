# %% [markdown]
# # Plover broods: chicks that are missed
#
# Snowy plover chicks leave the nest at once and hide well, so counts of a brood go up as well as down. These
# are real field counts, as typed. The reader says what it did with the awkward ones.

# %%
import nestglm as ng

print(ng.datasets.info("plover"))
as_counted = ng.datasets.load("plover")
print()
print(as_counted)

# %% [markdown]
# ## Estimate how many are missed
#
# In 98 of the 1,907 intervals the count rises, most likely because a chick was missed before. A formula for
# `detection` says so: the true number alive is hidden, and each count sees only some of them. Naming `rho` lets
# siblings die together.

# %%
table = ng.aic_table(
    {
        "constant": "dsr ~ 1; detection ~ 1",
        "age": "dsr ~ age; detection ~ 1",
        "age, rho": "dsr ~ age; detection ~ 1; rho ~ 1",
        "Weibull, rho": "alpha ~ 1; beta ~ 1; detection ~ 1; rho ~ 1",
        "age, rho, detection by age": "dsr ~ age; detection ~ age; rho ~ 1",
    },
    as_counted,
)
print(table)
print()
print(table.best)

# %% [markdown]
# Survival rises with age, and siblings' fates go together. Older chicks are no easier or harder to see.

# %%
best = table.best
print(best.predict(parameter="detection").round(3))
print(best.predict({"age": [0, 24]}).round(3))
ng.plot.dsr(best, "age")

# %% [markdown]
# A count sees 0.957 of the chicks that are alive. Daily survival climbs from 0.940 at hatching to 0.993.
#
# ## What the patches give
#
# Without a model of detection, the gains have to be removed. `gains="backfill"` raises each count to the largest
# later one, and `gains="drop"` leaves out the intervals that gain.

# %%
fits = {"detection": best}
for gains in ("backfill", "drop"):
    fits[gains] = ng.fit("dsr ~ age; rho ~ 1", ng.datasets.load("plover", gains=gains))
for name, fit in fits.items():
    row = fit.survival(25).iloc[0]
    print(f"{name:10} {row.estimate:.3f} ({row.lower:.3f} to {row.upper:.3f})")

# %% [markdown]
# Survival to 25 days is 0.532 when detection is estimated. Backfilling gives 0.504, since a chick that is missed at
# the last counts is never restored. Dropping the gains gives 0.436, since every missed chick counts as dead.
#
# The note above points the other way. In 81 broods the first count missed a chick that was seen later, so others
# must have been missed and then died unseen. The truth may well lie between the first two figures.
#
# ## Does the model fit?

# %%
print(best.gof(20, seed=1))

# %% [markdown]
# Not entirely. The numbers seen by age and by day are close to those expected. But counts jump by two or more, and
# young turn up after a count of 0, about twice as often as they should. Siblings hide together, while the model has
# each one seen or missed on its own. So the intervals above are somewhat too narrow. Twenty simulations keep this page
# quick; use several hundred for a paper.
