"""A folder for each stage, with all that it adds to a run: steps, a chapter and charts."""
