"""Puts the page together: its styles, its scripts and its data, with nothing left to fetch."""

import base64
import hashlib
import json
from pathlib import Path

from ...tables.files import replacing
from ..review_list import Review
from ..vintage import Vintage
from .content import listed_returns, survey_content

PAGE_SUFFIXES = (".html", ".htm")
_SCRIPTS = ("figures.js", "decisions.js", "overrides.js", "chart.js", "detail.js", "page.js")
_MOST_RETURNS, _MOST_BYTES = 4_000, 9_000_000


def write_page(vintage: Vintage, review: Review, period: int, path: Path, top: int | None = None) -> int:
    """Gives the number of returns on it: the first of the list, as many as fit."""
    returns = listed_returns(vintage, review, period, min(top or _MOST_RETURNS, _MOST_RETURNS))
    about = _as_json(survey_content(vintage, review, period, {each["group"] for each in returns}))
    kept, room = [], _MOST_BYTES - len(about)
    for text in map(_as_json, returns):
        if (room := room - len(text) - 1) < 0:
            break
        kept.append(text)

    script = '"use strict";\n' + "\n".join(map(_source, _SCRIPTS))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = _source("page.html").format(
        digest=digest,
        style=_source("page.css"),
        data=f'{{"survey":{about},"returns":[{",".join(kept)}]}}',
        script=script,
    )
    with replacing(path) as draft:
        draft.write_bytes(page.encode())
    return len(kept)


def _as_json(content: object) -> str:
    """In ASCII, and with no `<`, so that no name can end the element that holds it."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _source(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
