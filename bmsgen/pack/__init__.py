"""The pack and its samples, which every other part uses."""
