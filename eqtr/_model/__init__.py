"""The scaled view of a problem, which is all that a method sees of it."""
