"""Byrd, Gilbert and Nocedal (2000): trust-region SQP on a sequence of barrier problems."""
