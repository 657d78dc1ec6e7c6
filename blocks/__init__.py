"""The block library, one module per family."""
