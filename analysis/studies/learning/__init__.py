"""Data sets from HARQ runs, and how well predictors do on them."""
