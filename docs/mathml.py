"""A MkDocs hook that turns the formulas into MathML, so that the site needs no script and no network."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
STYLES = {"span": "font-size: 1.15em", "div": "font-size: 1.25em; overflow: auto hidden; padding: 0.2em 0"}


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def render(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\[A-Za-z]+", mathml):  # the converter passes it on as text
            logging.getLogger("mkdocs").warning(f"{page.file.src_uri}: unknown command {unknown[0]}")
        return f'<{tag} style="{STYLES[tag]}">{mathml}</{tag}>'

    return FORMULA.sub(render, content)
