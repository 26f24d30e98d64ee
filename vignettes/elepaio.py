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
# ## Did more nests succeed?
#
# The column `cause` says how each nest ended. We gather its words into two causes. The 45 failures that neither list
# has are of unknown cause: they are used, as failures from one or the other.

# %%
causes = {"predation": ["predation"], "other": ["deadeggs", "deadnestling", "blownout from storm"]}
study = ng.datasets.load("elepaio", cause="cause", causes=causes)
table = ng.aic_table(["dsr ~ 1", "dsr ~ age", "dsr ~ tmt", "dsr ~ age + tmt"], study)
print(table)
print()
print(table.best.success(35, by="tmt").round(3))
print(table.best.contrast("tmt", days=35, of="success").round(3))
ng.plot.success(table.best, 35, by="tmt")

# %% [markdown]
# Both leading models have the treatment, and Program MARK gives them the same AICc: 748.336 and 749.970. Successful
# nests end at about 35 days of age. The chance of getting that far was 0.27 without the poison and 0.49 with it: a
# gain of 0.22, with a 95% confidence interval of 0.06 to 0.38.
#
# Success can also be divided among the stages of the nest. Each is for the nests that reached that stage.

# %%
print(table.best.success(stages={"laying": 3, "incubation": 17, "nestling": 15}, by="tmt").round(3))

# %% [markdown]
# With `--stages`, `--by tmt`, `--contrast tmt` and `--report elepaio.docx`, [the command](../command.md) writes all
# this as a Word document.
#
# ## Was it the rats?
#
# If so, the poison should act on predation and on nothing else. `risk` gives each cause a formula, and a positive
# coefficient means more risk. These models explain the causes too, so they can't share a table with those above.

# %%
risks = ng.aic_table(
    {
        "no effect": "risk.predation ~ 1; risk.other ~ age",
        "on predation": "risk.predation ~ tmt; risk.other ~ age",
        "on other causes": "risk.predation ~ 1; risk.other ~ age + tmt",
        "on both": "risk.predation ~ tmt; risk.other ~ age + tmt",
        "on both, without age": "risk ~ tmt",
    },
    study,
)
print(risks)
print()
print(risks["on both"])

# %% [markdown]
# The poison lowers the daily risk of predation by 1.62 on the logit scale, to about a fifth. It has no clear effect on
# the other causes, which rise with a nest's age. `losses` turns the best model into shares of nests.

# %%
print(risks.best.losses(35).round(3))
ng.plot.losses(risks.best, 35, at={"tmt": "control"})
ng.plot.losses(risks.best, 35, at={"tmt": "impact"})

# %% [markdown]
# Predators take 0.535 of the nests without the poison, and 0.155 with it. Other causes then take more, 0.326 for 0.208,
# though their daily risk is the same: more nests live long enough to meet them. So success gains less than predation
# loses.
#
# ## How firm is that?
#
# Use the design: with a term for the plot and one for the year, the treatment gets no credit for good plots or a good
# year.

# %%
design = ng.fit("risk.predation ~ site + factor(year) + tmt; risk.other ~ age", study)
print(design.to_frame().loc["risk.predation"].tail(1).round(3))

# %% [markdown]
# The effect on predation hardly moves, at -1.52, and its confidence interval still excludes zero.
#
# Every model here takes the nests as independent, though the poison went to only two plots in one year. The
# models of causes also assume that an unknown cause is no more likely to be predation than a known one.
