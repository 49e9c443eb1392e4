"""From trials to numbers that can be quoted: tallies, intervals, penalties and bounds."""
