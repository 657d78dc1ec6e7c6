"""Diagrams, their files and pictures, the filter networks, and studies."""
