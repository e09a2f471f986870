"""Checks, array helpers and process-wide concerns. Nothing here knows what a problem is."""
