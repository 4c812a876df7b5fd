"""Policies: what to send next, and when to decode."""
