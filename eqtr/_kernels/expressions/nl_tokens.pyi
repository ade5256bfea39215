class Tokens:
    def __init__(
        self, content: bytes, start: int, binary: bool, swapped: bool, short_operators: bool
    ) -> None: ...
