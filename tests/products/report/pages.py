"""Reading a page back, as a program that runs no script would."""

import base64
import dataclasses
import io
import re
from html.parser import HTMLParser

import numpy as np
from PIL import Image

from fdcore.products.report.pages.forecast import write_report
from fdcore.settings.outputs import Report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path, self.html, self.tags, self.texts = path, path.read_text("utf-8"), [], []
        self.feed(self.html)
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.texts.append(data.strip())

    def all(self, wanted):
        return [attrs for tag, attrs in self.tags if tag == wanted]

    def image(self, ending):
        return next(image["src"] for image in self.all("img") if image["alt"].endswith(ending))


def report_of(run, folder, language="en", **settings):
    network = run.network.model_copy(update={"report": Report(language=language), **settings})
    lost = write_report(dataclasses.replace(run, network=network), folder / "report.html")
    page = Page(folder / "report.html")
    page.warnings = [*run.warnings, *lost]
    return page


def decoded(address):
    return base64.b64decode(address.partition(",")[2])


def labels(chart):
    return set(re.findall(r">([^<]+)</text>", decoded(chart).decode()))


def pixels(picture):
    """The index of each in the palette."""
    return np.array(Image.open(io.BytesIO(decoded(picture))))
