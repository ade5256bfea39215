"""The expression engine: graph, terms, shapes, plans and programs. And the .nl parser."""
