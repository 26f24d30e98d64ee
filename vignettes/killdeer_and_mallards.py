# %% [markdown]
# # Killdeer and mallards: beside Program MARK
#
# Two data sets on which many people have learned nest survival in Program MARK. We fit the same models, and
# set MARK's output, as published with Carl Schwarz's course notes, beside ours.

# %%
import pandas as pd

import nestglm as ng

killdeer = ng.datasets.load("killdeer")
print(ng.datasets.info("killdeer"))
print(killdeer.n_units, "nests,", killdeer.losses, "failures")

# %% [markdown]
# ## One daily rate
#
# `dsr ~ 1` is MARK's `S(.)`. Survival over the 39 days of the season is the daily rate to that power.

# %%
constant = ng.fit("dsr ~ 1", killdeer)
ours = pd.concat([constant.predict(), constant.survival(39)])
beside = pd.DataFrame(
    {
        "nestglm": ours["estimate"].to_list(),
        "MARK": [0.9722669, 0.3339134],
        "nestglm se": ours["se"].to_list(),
        "MARK se": [0.0111679, 0.1495833],
    },
    index=["one day", "39 days"],
)
print(beside.round(6))

# %% [markdown]
# ## Does survival change through the season?
#
# `time` counts days from 0, like RMark's `Time`.

# %%
seasons = ng.aic_table(
    {"constant": "dsr ~ 1", "linear": "dsr ~ time", "quadratic": "dsr ~ time + I((time - 20)**2)"}, killdeer
)
mark = pd.DataFrame(
    {"MARK AICc": [44.52951, 45.03644, 44.19824], "MARK weight": [0.3382669, 0.2625309, 0.3992023]},
    index=["constant", "linear", "quadratic"],
)
print(seasons.to_frame()[["AICc", "weight"]].join(mark).round(4))
print(seasons.average().predict({"day": 1}).round(4))
ng.plot.dsr(seasons, "day")

# %% [markdown]
# Six failures can't choose among these models: the best has a weight of only 0.40. So the figure shows their
# average, whose intervals include that doubt. On day 1 it is 0.9565, with a standard error of 0.0768, as in
# MARK.
#
# ## Mallards
#
# `Robel` measures the cover at the nest, and `PpnGrass` the share of grassland around it. The habitats are
# native grass (N), planted cover (P), roadside (R) and wetland (W).

# %%
mallards = ng.datasets.load("mallard")
print(ng.datasets.info("mallard"))

table = ng.aic_table(
    ["dsr ~ 1", "dsr ~ Robel", "dsr ~ Habitat", "dsr ~ age", "dsr ~ age + PpnGrass"], mallards
)
mark_aicc = pd.Series({"dsr ~ 1": 1569.117, "dsr ~ Robel": 1570.775, "dsr ~ Habitat": 1571.957})
print()
print(table.to_frame().assign(MARK=mark_aicc).round(3).to_string(na_rep="-"))

# %%
habitat = table["dsr ~ Habitat"].to_frame()[["estimate", "se"]]
habitat["MARK"] = [2.862931, 0.222679, 0.211114, 0.092914]
habitat["MARK se"] = [0.0992682, 0.1273492, 0.2356356, 0.2454492]
print(habitat.round(4))

# %% [markdown]
# The three models for which we have MARK's output agree with it. Neither `Robel` nor habitat improves on a
# constant rate, but the age of the nest does.

# %%
print(table.best.success(35).round(3))
print(table.best.survival(35, at={"PpnGrass": [0.2, 0.9]}).round(3))
ng.plot.survival(table.best, 35, "PpnGrass")

# %% [markdown]
# Under the best model, 0.172 of these nests last 35 days: 0.13 with a fifth of the land in grass, and 0.20 with
# nine tenths. The intervals overlap widely, and `dsr ~ age` alone does almost as well.
