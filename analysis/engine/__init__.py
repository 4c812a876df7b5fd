"""Running frames: measurements, their random streams, workers and campaigns."""
