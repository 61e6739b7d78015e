"""Figures and the HTML report, from results alone. Importing this loads matplotlib."""

from labmeas.report.gallery import figures, save_figures
from labmeas.report.page import write_report

__all__ = ["figures", "save_figures", "write_report"]
