"""`mdmsim.configure`: a setup that sets a user's own chip, through a function that sets phases and returns powers."""
