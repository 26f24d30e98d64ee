# %% [markdown]
# # Warblers, doves and planning a study
#
# The classical estimators need only a few totals, so the examples of the papers can be worked again from
# print.
#
# ## Kirtland's warblers
#
# Johnson (1979) used Mayfield's warblers: 35 nests lost in 882.5 days of incubation, a stage that lasts 14
# days.

# %%
import nestglm as ng

warblers = ng.mayfield(losses=35, exposure=882.5)
print(warblers)
print()
print(warblers.survival(14).round(4))

# %% [markdown]
# The daily rate is 0.9603, and 0.5675 of nests last through incubation. The paper's figure is a little lower,
# since it rounds the rate first.
#
# Johnson also gives a rate and standard error for each of two stages. Do they differ, and what is success
# over both?

# %%
incubation, nestlings = (0.9601, 0.0066), (0.9701, 0.00629)
print(ng.compare_rates(incubation, nestlings))
print()
print(ng.combine_stages([incubation, nestlings], days=[14, 9]).round(4))

# %% [markdown]
# There is no sign of a difference (p = 0.27), and success is 0.4303, as in the paper.
#
# ## Mourning doves
#
# Cornelius and Pollock analysed 59 nests followed by James Nichols. The 25 that succeeded could be aged
# afterwards, which tells in which of three stages they were found. For the 34 that failed, we know only for
# how many stages they were watched.

# %%
successes, failures, stage_ends = [11, 8, 6], [16, 9, 9], [8, 16, 26]
full = ng.pollock(successes, failures, breaks=stage_ends)
constant = ng.pollock(successes, failures, breaks=stage_ends, constant=True)
print(full)
print()
print(ng.lrt(constant, full))

# %% [markdown]
# The middle stage looks safest, but one risk for all three stages fits nearly as well (p = 0.25). Here are
# the estimators together.

# %%
mayfield = ng.mayfield(losses=34, exposure=710)
estimates = {
    "apparent": ng.apparent_success(successes=25, nests=59).survival(26),
    "Pollock": full.survival(26),
    "Mayfield": mayfield.survival(26),
}
for name, row in estimates.items():
    print(f"{name:9} {row['estimate'].item():.3f} (se {row['se'].item():.3f})")
ng.plot.survival({"Mayfield": mayfield, "Pollock": full}, 26)

# %% [markdown]
# Apparent success, 0.424, is too high, because nests that failed before anyone found them are missing. The
# Pollock model gives 0.346 and Mayfield's 0.279.
#
# ## Planning the next study
#
# Hensler and Nichols (1981) give the number of nests needed for a chosen precision of the daily rate. Suppose
# that rate is about 0.95, and the period 20 days.

# %%
for cv in (0.01, 0.005):
    print(f"cv {cv}: {ng.sample_size(dsr=0.95, period=20, cv=cv)} nests")
for nests in (25, 75, 150):
    print(f"{nests} nests a group: power {ng.power(0.95, 0.92, period=20, nests=nests):.2f}")

# %% [markdown]
# Halving the error takes four times the nests: 239 instead of 60. To tell a daily rate of 0.95 from one of
# 0.92, 75 nests in each group give a power of only 0.57, and it takes about 150 to reach 0.86.
