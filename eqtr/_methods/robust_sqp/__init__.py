"""Liu and Yuan's trust-region SQP."""
