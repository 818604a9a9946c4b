"""A page as one HTML file that needs nothing else."""

import base64
import hashlib
import re
from functools import cache
from importlib import metadata, resources

import jinja2
from markupsafe import Markup, escape

from sstplan.report.blocks import Chart, Page


def _commands(text: str) -> Markup:
    """Escaped text, with the commands that it quotes set as code."""
    return Markup(re.sub(r"`(sstplan [a-z -]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def _template() -> jinja2.Template:
    """With all that is the same on every page. The digests let the browser run these scripts and no other."""
    own = resources.files("sstplan.report") / "page"
    plotly = resources.files("plotly") / "package_data" / "plotly.min.js"
    scripts = [each.read_text(encoding="utf-8") for each in (plotly, own / "charts.js")]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["commands"] = _commands
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    constants = {
        "scripts": scripts,
        "digests": [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
        "style": (own / "page.css").read_text(encoding="utf-8"),
        "version": metadata.version("sstplan"),
    }
    return environment.from_string((own / "page.html").read_text(encoding="utf-8"), constants)


def render(page: Page) -> str:
    blocks = [*page.summary, *(block for section in page.sections for block in section.blocks)]
    charts = {
        chart.id: {"traces": chart.traces, "layout": chart.layout, "views": chart.views}
        for chart in blocks
        if isinstance(chart, Chart)
    }
    return _template().render(page=page, charts=charts)
