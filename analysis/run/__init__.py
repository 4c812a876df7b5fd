"""Running frames: in chunks with their own random streams, on threads or a cluster."""
