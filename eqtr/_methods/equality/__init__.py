"""What `curved-penalty`, `hybrid` and `nonmonotone` share."""
