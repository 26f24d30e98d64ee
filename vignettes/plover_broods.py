# %% [markdown]
# # Plover broods: counts as they come
#
# Snowy plover chicks leave the nest at once and hide well, so counts of a brood go up as well as down. These
# are real field counts, as typed. The reader says what it did with the awkward ones.

# %%
import nestglm as ng

print(ng.datasets.info("plover"))
as_counted = ng.datasets.load("plover", age_blocks=[10, 20])
print()
print(as_counted)

# %% [markdown]
# ## Gains
#
# In 98 of the 1,907 intervals the count rises. Either a chick was missed earlier, or one was adopted. Of the
# three families, only the normal can describe a real gain.

# %%
normal = ng.fit("dsr ~ 1", as_counted, family="normal")
print(normal)

# %% [markdown]
# The note matters. The broods are small and counted often, so the normal curve is a poor picture of a count,
# and its AIC should not be used to choose among models. Nor can it be compared with that of the other
# families.
#
# If the gains are chicks that were missed, the cure is to raise each count to the largest later one.

# %%
broods = ng.datasets.load("plover", age_blocks=[10, 20], gains="backfill")
table = ng.aic_table(
    {
        "binomial, constant": "dsr ~ 1",
        "beta-binomial, constant": "dsr ~ 1; rho ~ 1",
        "beta-binomial, Weibull": "alpha ~ 1; beta ~ 1; rho ~ 1",
        "beta-binomial, age blocks": "dsr ~ age_block; rho ~ 1",
    },
    broods,
)
print(table)
print()
print(table["beta-binomial, constant"].predict(parameter="rho").round(3))

# %% [markdown]
# ## Siblings die together
#
# Naming `rho` selects the beta-binomial. With a correlation between siblings of 0.15, it lowers AICc from
# 1640.8 to 1600.6.
#
# ## Weibull against age blocks
#
# Risk falls with age. The Weibull curve says so with two parameters, and the blocks with three.

# %%
weibull, blocks = table["beta-binomial, Weibull"], table["beta-binomial, age blocks"]
print(weibull.predict(parameter="beta").round(3))
print(blocks.predict().round(3))
ax = ng.plot.dsr(blocks, "age")
ng.plot.dsr(weibull, "age", ax=ax)

# %% [markdown]
# A shape of 0.67, below 1, makes the first day by far the worst. The blocks instead keep the risk high for
# ten days, and the data prefer that by 28 in AICc. The choice matters less for survival to 25 days:

# %%
for name, fit in {"Weibull": weibull, "age blocks": blocks}.items():
    print(name, fit.survival(25).round(3), sep="\n")
dropped = ng.datasets.load("plover", age_blocks=[10, 20], gains="drop")
print("age blocks, gains dropped", ng.fit(blocks.formula, dropped).survival(25).round(3), sep="\n")

# %% [markdown]
# The curves give 0.469 and 0.495. Dropping the gains instead of backfilling gives 0.428, because a missed
# chick then counts as dead. How the gains are treated moves the answer more than the shape of the curve does.
#
# ## Does the best model fit?

# %%
print(blocks.gof(40, seed=1))
ng.plot.broods(blocks)

# %% [markdown]
# Not entirely. Hardly any simulated study has a deviance as large as the real one, and `c_hat` is about 1.1,
# so the limits above are somewhat too narrow. The figure shows more losses in the first week than the blocks
# allow. Forty simulations keep this page quick; use several hundred for a paper.
