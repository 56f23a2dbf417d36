"""Keeps the credentials in a URI out of everything that is shown or stored."""

import re
from urllib.parse import unquote

# Greedy, because people paste passwords that hold an unescaped @ or /.
_USER = re.compile(r"(?<=://)(?!/)\S*@")
# MLflow's viewStateShareKey names a set of columns.
_QUERY = re.compile(r"(?i)([?&;](?!viewStateShareKey=)\w*(?:password|pwd|token|secret|key)=)([^&;\s]*)")
_SHORTEST_SECRET = 4
_secrets: set[str] = set()


def remember_secrets(text: str) -> None:
    """Note the secrets in `text`, so that `redact` finds them where a library quotes them alone."""
    found = [match[0][:-1].split(":", 1)[-1] for match in _USER.finditer(text)]
    found += [match[2] for match in _QUERY.finditer(text)]
    _secrets.update(form for s in found for form in (s, unquote(s)) if len(form) >= _SHORTEST_SECRET)


def redact(text: str) -> str:
    text = _QUERY.sub(r"\1***", _USER.sub("***@", text))
    for secret in sorted(_secrets, key=len, reverse=True):
        text = re.sub(rf"(?<![\w/.-]){re.escape(secret)}(?![\w-])", "***", text)
    return text


def split_credentials(uri: str) -> tuple[str, str, str]:
    """Return the URI without credentials, the user and the password."""
    match = _USER.search(uri)
    user, _, password = (match[0][:-1] if match else "").partition(":")
    bare = _QUERY.sub(lambda m: "?" if m[0][0] == "?" else "", _USER.sub("", uri))
    return bare.replace("?&", "?").rstrip("?"), unquote(user), unquote(password)
