"""The filter networks: subsystems assembled from filters, links, projectors and fusion centers."""
