"""A replay against the user's own application, which is seen only through its CAN frames."""
