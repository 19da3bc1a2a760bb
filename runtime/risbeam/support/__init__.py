"""What every folder builds on: errors, argument checks, safe output, text, workers and plots."""
