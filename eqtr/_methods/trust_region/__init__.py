"""What the trust-region methods share: the two subproblems, and the tests of a step."""
