"""A penalty parameter that one poor point does not set for good."""

FALLS = 20


class Penalty:
    """It may fall only so often. After that it only rises, as the papers' proofs require."""

    def __init__(self, value: float) -> None:
        self.value, self._falls_left = value, FALLS

    def raise_to(self, value: float) -> None:
        self.value = max(self.value, value)

    def lower_to(self, value: float) -> None:
        if value < self.value and self._falls_left:
            self.value, self._falls_left = value, self._falls_left - 1
