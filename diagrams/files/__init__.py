"""Reading and writing diagram files."""
