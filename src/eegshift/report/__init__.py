"""Tables, statistics, figures and an HTML page, made from stored runs alone (docs/reports.md)."""

from eegshift.report.page import write_report

__all__ = ["write_report"]
