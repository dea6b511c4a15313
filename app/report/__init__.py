"""A hindcast as one self-contained HTML page."""

from app.report.page import Run, render_report

__all__ = ["Run", "render_report"]
