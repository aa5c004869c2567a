"""The `streamamp` command."""
