"""Small seeded studies, drawn without nestglm's own simulator."""

import numpy as np
import pandas as pd
from scipy.special import expit


def nest_frame(seed=0, nests=150, site_sd=0.0, sites=8):
    """Nests in MARK's layout, visited every four days, with logit DSR = 2.6 + 0.02 age + 0.4 x."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(0, site_sd, sites)
    rows = []
    for number in range(nests):
        found, age, x, site = rng.integers(1, 40), rng.integers(0, 12), rng.normal(), rng.integers(sites)
        lived = 0
        while lived < 20 and rng.random() < expit(2.6 + 0.02 * (age + lived) + 0.4 * x + effects[site]):
            lived += 1
        seen, fate = lived // 4 * 4, int(lived < 20)
        rows.append((f"n{number}", found, found + seen, found + seen + 4 * fate, fate, age, x, f"s{site}"))
    columns = ["id", "FirstFound", "LastPresent", "LastChecked", "Fate", "AgeFound", "x", "site"]
    return pd.DataFrame(rows, columns=columns).assign(habitat=rng.choice(["marsh", "prairie", "wood"], nests))


def brood_frame(seed=0, broods=120, rho=0.0, dsr=0.96):
    """Counts at ages 0, 7, 14, 21 and 28, with beta-binomial losses."""
    rng = np.random.default_rng(seed)
    rows = []
    for number in range(broods):
        count, x = rng.integers(3, 9), rng.normal()
        for age in range(0, 29, 7):
            rows.append((f"b{number}", age, count, x))
            if count == 0:
                break
            mu = dsr**7
            chance = rng.beta(mu * (1 / rho - 1), (1 - mu) * (1 / rho - 1)) if rho else mu
            count = rng.binomial(count, chance)
    return pd.DataFrame(rows, columns=["brood", "age", "count", "x"])


def daily_intervals(**groups):
    """One-day intervals: for each group, (days survived, days failed)."""
    rows = [(name, outcome) for name, (lived, died) in groups.items() for outcome in [1] * lived + [0] * died]
    return pd.DataFrame(rows, columns=["group", "survived"]).assign(exposure=1)


def has_note(result, *words):
    return any(all(word in note for word in words) for note in result.notes)
