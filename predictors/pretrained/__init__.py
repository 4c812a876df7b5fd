"""The shipped model, which serves every MCS and size."""
