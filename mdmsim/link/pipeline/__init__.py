"""The parts and controllers joined into a simulated link. `point` lists the stages, and `run` takes them in order."""
