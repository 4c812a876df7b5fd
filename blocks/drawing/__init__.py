"""Pictures of blocks, chains and flowgraphs."""
