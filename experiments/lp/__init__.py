"""The LP methods against independent references."""
