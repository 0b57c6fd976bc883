"""Self-contained HTML reports. matplotlib is imported only when one is drawn."""

from knm_analysis.report.run import RunReport

__all__ = ["RunReport"]
