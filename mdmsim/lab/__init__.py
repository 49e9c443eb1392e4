"""`mdmsim estimate`: the transfer matrix of a lab's own measurement."""

from mdmsim.lab.command import estimate_command

__all__ = ["estimate_command"]
