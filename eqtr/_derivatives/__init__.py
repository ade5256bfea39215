"""Stand-ins for derivatives that the user did not give, and a check of those given."""
