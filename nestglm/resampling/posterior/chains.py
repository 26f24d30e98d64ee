"""Chains of nutpie's NUTS, each with its own seed so that the draws don't depend on the workers."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nestglm.arrays import Array
from nestglm.errors import FitError
from nestglm.resampling.posterior.arviz_versions import arviz

if TYPE_CHECKING:
    from nestglm.resampling.posterior.density import Density

# The coordinates are already scaled, so this is mostly for the step size.
WARM_UP = 300
_ACCEPT = 0.85
_STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size")


class Chain(NamedTuple):
    values: Array  # draws by coefficients and effects
    statistics: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Sampler:
    """`on_draw` moves a progress bar."""

    density: "Density"
    draws: int
    on_draw: Callable[[], object] | None = None

    def __call__(self, seed: np.random.SeedSequence) -> Chain:
        arviz()
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        # A copy builds its likelihood afresh, which then remembers nothing of another chain.
        density, size = copy.copy(self.density), self.density.effects.total

        def keep(point: Array) -> dict[str, Array]:
            if self.on_draw is not None:
                self.on_draw()
            return {"values": density.values(point)}

        model = from_pyfunc(
            size,
            lambda: density,
            lambda *seeds: keep,
            [np.dtype(float)],
            [(size,)],
            ["values"],
            make_initial_point_fn=lambda own: np.random.default_rng(own).uniform(-2, 2, size),
        )
        # Left to block, nutpie would answer Ctrl-C with a short chain, as if it had finished.
        running = nutpie.sample(
            model,
            draws=self.draws,
            tune=WARM_UP,
            chains=1,
            cores=1,
            seed=int(seed.generate_state(1)[0]),
            target_accept=_ACCEPT,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        try:
            trace = running.wait()
        except KeyboardInterrupt:
            running.cancel()
            raise
        except RuntimeError as error:
            raise FitError(
                f"The sampler stopped: {error}. Check that the priors allow the fit's estimates, and that a "
                "family of your own is finite for all values of its parameters.",
                code="sampler_stopped",
            ) from error
        statistics = {name: trace.sample_stats[name].to_numpy()[0] for name in _STATISTICS}
        return Chain(trace.posterior["values"].to_numpy()[0], statistics)
