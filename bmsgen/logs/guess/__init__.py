"""Raw columns to a description of them. What is already known is taken, and the rest guessed."""
