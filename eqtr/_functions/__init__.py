"""The user's functions, called and checked, in the user's units and order."""
