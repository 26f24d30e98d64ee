"""Figures. Each function takes a fit, table or study first, and `ax=`, and returns the matplotlib Axes."""

from nestglm.output.plot.causes import losses
from nestglm.output.plot.curves import dsr, mixture, survival
from nestglm.output.plot.effects import random_effects
from nestglm.output.plot.models import coefficients, weights
from nestglm.output.plot.nest_success import success
from nestglm.output.plot.residual_plot import residuals
from nestglm.output.plot.smooths import smooth
from nestglm.output.plot.timeline import timeline
from nestglm.output.plot.trajectories import broods

__all__ = [
    "broods",
    "coefficients",
    "dsr",
    "losses",
    "mixture",
    "random_effects",
    "residuals",
    "smooth",
    "success",
    "survival",
    "timeline",
    "weights",
]
