"""What the reader decided for the user."""

from ..errors import ReadingWarning, warn


class Notes(list[str]):
    """One line each, which ends with the option that overrules it."""

    def add(self, line: str) -> None:
        if line not in self:
            self.append(line)

    def warn(self, line: str) -> None:
        """For a choice that changes the forecasts on less than proof, so that it is seen without a summary."""
        if line not in self:
            warn(line, ReadingWarning)
        self.add(line)
