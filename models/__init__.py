"""Models and their mathematics. Nothing here simulates."""
