"""Reproductions of papers and worked applications, written on public names only."""
