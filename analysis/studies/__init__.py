"""What is made from many measurements: tables, plans, models, curves and reproductions."""
