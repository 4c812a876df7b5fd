"""A link, one round on it, the checks on how it is built, and the standard links."""
