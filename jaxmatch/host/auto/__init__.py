"""`auto`: posterior matching under whichever noise model the data support."""

from jaxmatch.host.auto.choose import auto

__all__ = ["auto"]
