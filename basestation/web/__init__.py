"""The dashboard, the REST API and the standard outputs."""

from basestation.web.dashboard import Dashboard

__all__ = ["Dashboard"]
