"""The copy of plotly.js that goes into the page."""

import re
from importlib.resources import files

_ALL_CHARTS = re.compile(rb"\.register\((\[(?:[\w$]+\(\),){20,}[\w$]+\(\)\])\)")


def plotly_js() -> bytes:
    return with_needed_charts((files("plotly") / "package_data" / "plotly.min.js").read_bytes())


def with_needed_charts(source: bytes) -> bytes:
    """Let `neededCharts` of plots.js choose which kinds of chart the library sets up.

    Setting up all of them, with maps and 3D, takes over a third of the time to open the page.
    A build that lists them in another way stays as it is, and is only slower.
    """
    return _ALL_CHARTS.sub(
        lambda found: b".register(neededCharts(%b))" % found[1].replace(b"()", b""), source
    )
