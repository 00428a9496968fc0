"""`auto`: drives the core's steps from the host, where the data can decide sizes and when to stop."""

from jaxmatch.host.auto.driver import Given, auto

__all__ = ["Given", "auto"]
