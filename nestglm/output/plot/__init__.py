"""Figures. Each function takes a fit, table or study first, and `ax=`, and returns the matplotlib Axes."""

from nestglm.output.plot.curves import dsr, mixture, survival
from nestglm.output.plot.models import coefficients, weights
from nestglm.output.plot.residual_plot import residuals
from nestglm.output.plot.trajectories import broods

__all__ = ["broods", "coefficients", "dsr", "mixture", "residuals", "survival", "weights"]
