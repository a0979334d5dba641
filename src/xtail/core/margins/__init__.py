"""How much rain each site gets, and how often: amounts in mm, their tails and their storms."""
