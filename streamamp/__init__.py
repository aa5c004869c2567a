"""Estimates of a stream source."""
