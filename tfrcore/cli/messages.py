"""The library's messages, as the command line words them."""

import re

# The library gives an option for Python and then its flag, as in ``drop_bad=True (--drop-bad)``.
_BOTH_FORMS = re.compile(r"""\b\w+(?:=(?:\{".*?"\}|\w*)|\(\)) \((--(?:'[^']*'|"'"|[^()'])*)\)""")


def for_the_terminal(message: object) -> str:
    """Return a message with the flags alone, and its line breaks."""
    return _BOTH_FORMS.sub(r"\1", str(message))
