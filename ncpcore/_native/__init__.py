"""Compiled modules. All of this is private."""
