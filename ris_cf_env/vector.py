"""Stored env specs name this module."""

from .envs.vector import RISCellFreeVectorEnv

__all__ = ["RISCellFreeVectorEnv"]
