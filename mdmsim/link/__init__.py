"""The physics. Everything here takes arrays and generators and returns arrays; `block` runs it in order."""
