"""A made-up study, and its likelihood and success in plain numpy. Nothing here imports nestglm."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import betaln, comb, expit, log_ndtr, logsumexp

END, SITES, YEARS, SHAPE = 18, 10, 5, 0.9
RAIN = np.random.default_rng(0).exponential(1, (SITES, 80)).round(2)
Z = np.linspace(-5, 5, 41)
LOG_Z = -(Z**2) / 2 - logsumexp(-(Z**2) / 2)


class Case(NamedTuple):
    layout: str
    reading: str
    terms: str
    curve: str
    family: str
    missed: bool
    random: str
    errors: str
    use: str


def draw(case):
    """A row a nest or brood, and a row for each interval between its visits, three days apart."""
    rng, size, counts = (
        np.random.default_rng(1),
        70 if case.layout == "broods" else 130,
        case.layout == "broods",
    )
    units = pd.DataFrame(
        {
            "x": rng.normal(size=size).round(3),
            "habitat": rng.choice(["marsh", "wood"], size),
            "site": rng.integers(SITES, size=size),
            "plot": rng.integers(YEARS, size=size),
            "laid": rng.integers(1, 40, size) + 0.5 * (case.reading == "times"),
            "found": 3 * rng.integers(3, size=size),
            "freq": rng.integers(1, 4, size) if case.reading == "freq" else 1,
        }
    )
    eta = (
        3
        + 0.4 * units["x"]
        + np.linspace(-0.8, 0.8, SITES)[units["site"]]
        + np.linspace(-0.6, 0.6, YEARS)[units["plot"]]
    )
    eta += rng.normal(0, 1.3, size) * (case.random == "own")
    rows = []
    for unit, found in enumerate(units["found"]):
        alive = seen = rng.integers(2, 6) if counts else 1
        for age in range(found, END, 3):
            mu = expit(eta[unit]) ** 3
            left = rng.binomial(alive, rng.beta(4 * mu, 4 * (1 - mu)))
            count = rng.binomial(left, 0.8) if case.missed else left
            exact = rng.integers(3) if case.layout == "outcomes" and not left else None
            cause = rng.choice(["flood", "fox", "fox", ""]) if not left else ""
            if exact:
                rows.append((unit, age, exact, 1, 1, ""))
            rows.append((unit, age + (exact or 0), 3 if exact is None else 1, seen, count, cause))
            alive, seen = left, count
            if not alive and not case.missed:
                break
    return units, pd.DataFrame(rows, columns=["unit", "age", "days", "n", "k", "cause"])


class Plain:
    """`params` is a fit's Series of coefficients, read by parameter and position."""

    def __init__(self, case, units, intervals):
        self.case, self.units = case, units
        self.unit = units.index.get_indexer(intervals["unit"])
        self.n, self.k, self.cause = (intervals[name].to_numpy() for name in ("n", "k", "cause"))
        self.steps = 2 if case.reading == "times" else 1
        self.start = intervals["age"].to_numpy() * self.steps
        self.stop = self.start + intervals["days"].to_numpy() * self.steps
        self.time = np.arange(END * self.steps) / self.steps
        self.freq, self.first = units["freq"].to_numpy(), np.unique(self.unit, return_index=True)[1]
        self.size, age = self.n[self.first], np.floor(self.time)
        x, laid, site, wood = (
            own.to_numpy()[:, None]
            for own in (units["x"], units["laid"], units["site"], units["habitat"] == "wood")
        )
        date = np.floor(laid + self.time).astype(int)
        self.offset = 0.2 * x if case.terms == "offset" else 0
        columns = {
            "static": [x, wood, x * wood],
            "clocks": [x, age, laid + age],
            "blocks": [x, age >= 9],
            "weather": [x, RAIN[0, date]],
            "site weather": [x, RAIN[site, date]],
            "offset": [x],
        }[case.terms]
        self.design = np.stack(np.broadcast_arrays(1.0, *columns, date)[:-1], axis=-1)

    def log_rates(self, params, shift):
        """The log survival of each step, as (nodes by) units by steps, and each cause's share of the losses."""
        curve, width, shift = self.case.curve, 1 / self.steps, np.asarray(shift)[..., None]

        def eta(name):
            return self.design @ params[name].to_numpy() + self.offset + shift

        def shape(name):
            return np.exp(params[name].iloc[0]) if name in params else SHAPE

        if curve == "weibull":
            beta = shape("beta")
            return -np.exp(eta("alpha")) * ((self.time + width) ** beta - self.time**beta), None
        if curve == "lognormal":
            ages, spread = np.log([self.time + 1e-300, self.time + width]), shape("sdlog")
            before, after = (log_ndtr((eta("meanlog") - age) / spread) for age in ages)
            return after - before, None
        if curve == "risk":
            odds = {cause: np.exp(eta(f"risk.{cause}")) for cause in ("flood", "fox")}
            total = sum(odds.values())
            return -width * np.log1p(total), {"": 1} | {cause: own / total for cause, own in odds.items()}
        linear = eta("dsr")
        return width * {"logit": -np.log1p(np.exp(-linear)), "loglog": -np.exp(-linear), "log": linear}[
            curve
        ], None

    def log_alive(self, params, shift=0.0):
        rates = self.log_rates(params, shift)[0]
        return np.concatenate([0 * rates[..., :1], rates.cumsum(axis=-1)], axis=-1)

    def survival(self, params, shift=0.0):
        alive = self.log_alive(params, shift)
        return np.exp(alive[..., self.unit, self.stop] - alive[..., self.unit, self.start])

    def log_count(self, params, k, n, mu):
        if self.case.family == "quasibinomial":
            return k * np.log(mu) + (n - k) * np.log1p(-mu)
        if self.case.family == "binomial":
            return stats.binom.logpmf(k, n, mu)
        size = np.exp(-params["rho"].iloc[0])
        a, b = mu * size, (1 - mu) * size
        return np.log(comb(n, k)) + betaln(k + a, n - k + b) - betaln(a, b)

    def by_unit(self, params, shift=0.0):
        """Each unit's log-likelihood, given its shift."""
        mu = self.survival(params, shift)
        if self.case.missed:
            return self.forward(params, mu)
        logs = self.log_count(params, self.k, self.n, mu)
        if self.case.curve == "risk":
            alive, shares = np.exp(self.log_alive(params)), self.log_rates(params, 0.0)[1]
            for row in np.flatnonzero(self.k == 0):
                unit, start = self.unit[row], self.start[row]
                lost = (-np.diff(alive) * shares[self.cause[row]])[unit, start : self.stop[row]]
                logs[row] = np.log(lost.sum() / alive[unit, start])
        return np.add.reduceat(logs, self.first, axis=-1)

    def forward(self, params, mu):
        states, seen = np.arange(6), expit(params["detection"].iloc[0])
        moves, (before, after) = np.zeros((*mu.shape, 6, 6)), np.tril_indices(6)
        moves[..., before, after] = np.exp(self.log_count(params, after, before, mu[..., None]))
        moves *= stats.binom.pmf(self.k[:, None, None], states, seen)
        chances = np.eye(6)[self.size] + np.zeros((*mu.shape[:-1], 1, 1))
        place = np.arange(len(self.unit)) - self.first[self.unit]
        for rows in (np.flatnonzero(place == step) for step in range(place.max() + 1)):
            own = self.unit[rows]
            chances[..., own, :] = (chances[..., own, None, :] @ moves[..., rows, :, :])[..., 0, :]
        return np.log(chances.sum(axis=-1))

    def by_cluster(self, params):
        """The log-likelihood of each independent cluster, and how many there are of each."""
        random = self.case.random
        if random == "none":
            return self.by_unit(params), self.freq
        if random == "crossed":
            return np.array([self.laplace(params)[0]]), np.ones(1)
        shifts = params["sd"].iloc[0] * Z[:, None]
        logs = self.by_unit(params, shifts)
        if random == "site":
            sums = (logs * self.freq) @ pd.get_dummies(self.units["site"]).to_numpy(float)
            return logsumexp(sums + LOG_Z[:, None], axis=0), np.ones(sums.shape[1])
        found = self.when_found(self.log_alive(params, shifts)) + LOG_Z[:, None]
        return logsumexp(logs + found, axis=0) - logsumexp(found, axis=0), self.freq

    def log_likelihood(self, params):
        return np.dot(*self.by_cluster(params))

    def loads(self, params):
        names = ["site", "plot"][: len(params["sd"])]
        return np.hstack([pd.get_dummies(self.units[name]) * params["sd", name] for name in names])

    def laplace(self, params):
        """The log-likelihood, and each unit's shift at the mode."""
        loads = self.loads(params)
        z = np.zeros(loads.shape[1])
        for _ in range(7):
            low, middle, high = self.by_unit(params, loads @ z + 1e-3 * np.c_[[-1, 0, 1]]) * self.freq
            curvature = np.eye(len(z)) - loads.T * ((low - 2 * middle + high) / 1e-6) @ loads
            z = z + np.linalg.solve(curvature, loads.T @ (high - low) / 2e-3 - z)
        return middle.sum() - z @ z / 2 - np.linalg.slogdet(curvature)[1] / 2, loads @ z

    def when_found(self, by_step):
        return by_step[..., np.arange(len(self.units)), self.start[self.first]]

    def success(self, params):
        sd = np.linalg.norm(params["sd"]) if "sd" in params else 0.0
        alive = np.exp(self.log_alive(params, sd * Z[:, None]) + LOG_Z[:, None, None]).sum(axis=0)
        return np.average(alive[:, -1], weights=self.freq * self.size / self.when_found(alive))

    def own_success(self, params):
        """With each unit's own groups' effects. No unit is found before the period starts."""
        if self.case.random not in ("site", "crossed"):
            return self.success(params)
        mode, loads = self.laplace(params)[1], self.loads(params)
        l0, l1, l2, l3, l4 = self.by_unit(params, mode + 0.01 * np.c_[[-2, -1, 0, 1, 2]]) * self.freq
        second, third = (l1 - 2 * l2 + l3) / 1e-4, (l4 - 2 * l3 + 2 * l1 - l0) / 2e-6
        covariance = loads @ np.linalg.solve(np.eye(loads.shape[1]) - loads.T * second @ loads, loads.T)
        variance = covariance.diagonal()
        below, found, above = self.when_found(self.log_alive(params, mode + 1e-4 * np.c_[[-1, 0, 1]]))
        mean = mode + covariance @ (third * variance) / 2 - (above - below) / 2e-4 * variance
        whole = np.exp(
            self.log_alive(params, mean + np.sqrt(variance) * Z[:, None])[..., -1] + LOG_Z[:, None]
        )
        return np.average(whole.sum(axis=0), weights=self.freq * self.size / np.exp(found))

    def held_out(self, fit):
        """Each unit's log probability under a fit that has not seen its site."""
        if self.case.random == "none":
            return self.by_unit(fit.params)
        mean, sd = 0.0, fit.params["sd", "site"]
        if self.case.random == "crossed":
            effects = fit.random["plot"].effects.loc[self.units["plot"]]
            mean, sd = effects["estimate"].to_numpy(), np.hypot(sd, effects["se"].to_numpy())
        return logsumexp(self.by_unit(fit.params, mean + sd * Z[:, None]) + LOG_Z[:, None], axis=0)
