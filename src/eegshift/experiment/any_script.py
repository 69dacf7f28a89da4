"""Letters of any script in the values of overrides, as in `data.events={左手:left_hand}`."""

from hydra.core.override_parser import overrides_parser


class _AnyScript(overrides_parser.InputStream):
    """Shows Hydra's lexer a Latin letter for each character beyond ASCII. Tokens keep the real text.

    Hydra's grammar allows such characters only in quotes, and allows no quotes around a mapping's keys.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.data = [ord(char if char.isascii() else "z") for char in text]


def allow_any_script() -> None:
    overrides_parser.InputStream = _AnyScript  # type: ignore[misc, assignment]
