"""The dashboard: a page, a JSON API and Prometheus metrics, all read from a state file."""
