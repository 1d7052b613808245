"""What every method shares, written once."""
