"""The studies of Coşkun et al. and 3GPP's test cases, run again beside their published results."""
