"""The assets, a module or two per stage. `graph.declared_steps` finds them."""
