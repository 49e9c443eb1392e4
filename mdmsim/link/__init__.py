"""The physics. Start at `pipeline`, which lists the stages and takes them in order."""
