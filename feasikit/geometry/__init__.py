"""Vertices, facets and volumes. It knows only arrays and oracles."""
