"""Estimators: each turns a snapshot's counts into a property's sum."""
