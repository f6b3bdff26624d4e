"""A MkDocs hook that turns LaTeX into MathML, which browsers draw with no script or download."""

import html
import re

from latex2mathml.converter import convert


def on_page_content(content, **_):
    def as_mathml(found):
        display = "block" if found[1] == "div" else "inline"
        return convert(html.unescape(found[2]), display=display)

    return re.sub(
        r'(?s)<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', as_mathml, content
    )
