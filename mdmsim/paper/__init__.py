"""`mdmsim figures`: the figures, tables and claims of Arık and Kahn's paper, measured again."""

from mdmsim.paper.command import make_figures

__all__ = ["make_figures"]
