"""Tables and plots from stored results. Nothing here simulates."""
