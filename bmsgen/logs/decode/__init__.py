"""Raw columns and their description to rows in the units of the device. Nothing is guessed."""
