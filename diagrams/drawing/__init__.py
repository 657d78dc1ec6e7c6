"""Block diagrams as pictures: what to show, where it goes, and the file formats."""
