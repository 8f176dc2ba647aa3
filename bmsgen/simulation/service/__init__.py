"""A pack in service, whose charger, load and balancer react to what its cells read."""
