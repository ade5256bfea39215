"""The vector work of a barrier iteration."""
