"""How small a fault each method finds, how soon, and how often it raises a false event."""
