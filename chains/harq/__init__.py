"""The HARQ controller, its policies, and its record of each frame."""
