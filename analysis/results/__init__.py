"""What a run gives: counts, metrics, their statistics, figures and files."""
