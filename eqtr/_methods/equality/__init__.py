"""`curved-penalty`, `hybrid` and `nonmonotone`, and what they share."""
