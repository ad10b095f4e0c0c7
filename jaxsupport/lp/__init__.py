"""Bounded linear programs by support methods."""
