"""Noise models: what the engine must know of the difference between two series. One file a model."""

from jaxmatch.noise.cvar import CVAR
from jaxmatch.noise.independent import INDEPENDENT
from jaxmatch.noise.law import NoiseModel
from jaxmatch.noise.student import STUDENT

__all__ = ["CVAR", "INDEPENDENT", "STUDENT", "NoiseModel"]
