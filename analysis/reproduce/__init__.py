"""The studies of Coşkun et al., run again and drawn beside their published results."""
