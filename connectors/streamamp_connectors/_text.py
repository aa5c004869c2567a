"""Makes outsiders' text safe to show."""


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
