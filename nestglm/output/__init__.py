"""Plots and the HTML report. matplotlib and jinja2 are imported only when something is drawn."""

from nestglm.output import plot
from nestglm.output.report_page import report

__all__ = ["plot", "report"]
