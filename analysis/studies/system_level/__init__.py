"""BLER curves for every MCS, in the forms that system-level simulators read."""
