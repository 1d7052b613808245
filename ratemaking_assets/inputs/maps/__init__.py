"""Areas, their shapes and roads, and placing policies in them."""
