"""Makes other people's text safe to show."""

from collections.abc import Iterable

HIDDEN = "<hidden>"


def one_line(text: str, secrets: Iterable[str] = ()) -> str:
    """Hide the secrets, and spell out whatever would start a new line or steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in hide(text, secrets))


def hide(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        for spelling in secret, repr(secret)[1:-1]:
            text = text.replace(spelling, HIDDEN)
    return text
