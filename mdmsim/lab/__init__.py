"""`mdmsim estimate` and `mdmsim.calibrate`: the transfer matrix of a lab's own measurement."""
