"""A MkDocs hook that turns `$...$` and `math` blocks into MathML when the site is built.

Browsers draw MathML themselves, so the site needs no script and no network.
"""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

INLINE = re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.DOTALL)
# Browsers space these signs as if they stood between two terms: bars, a slash, a leading minus.
TIGHT = re.compile(r"<mo>(&#x0007C;|&#x02016;|&#x0002F;|(?<=&#x0002C;</mo><mo>)&#x02212;)</mo>")
SEMIDEFINITE = "&#x02AB0;"


def on_config(config):
    fences = config.mdx_configs.setdefault("pymdownx.superfences", {})
    fences["custom_fences"] = [{"name": "math", "class": "formula", "format": displayed}]


def on_page_content(content, page, **_):
    content = INLINE.sub(lambda match: mathml(html.unescape(match[1])), content)
    # The converter passes a command that it does not know through as a name.
    if unknown := re.search(r"<mi>(\\\w+)</mi>", content):
        raise PluginError(f"{page.file.src_uri}: the formula command {unknown[1]} is not known")
    return content


def displayed(source, *_, **__):
    return f'<div class="formula">{mathml(source, display="block")}</div>'


def mathml(latex, display="inline"):
    markup = convert(latex, display=display)
    markup = markup.replace(f"<mi>{SEMIDEFINITE}</mi>", f"<mo>{SEMIDEFINITE}</mo>")
    return TIGHT.sub(r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', markup)
