"""Turn the manual's formulas into MathML as it is built, so that reading it needs no network."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content, page, **_):
    def rendered(match):
        tag, latex = match[1], html.unescape(match[2]).replace("{aligned}", "{align*}")
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        # The converter passes on a command that it does not know as text.
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):
            raise ValueError(f"{page.file.src_uri}: {unknown[0]} cannot be rendered in {latex}")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return FORMULA.sub(rendered, content)
