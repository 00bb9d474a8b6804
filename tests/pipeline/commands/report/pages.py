"""Writing a report through the command line, and reading it back with a parser that knows nothing of satarc."""

import json
from pathlib import Path

from lxml import html

from satarc.flows.cli import main


def report(out, *options, status=0):
    assert main(["report", str(out), *map(str, options)]) == status
    file = options[options.index("--to") + 1] if "--to" in options else Path(out, "report/index.html")
    return html.fromstring(file.read_bytes())


def listed(script):
    """Give the argument of the call in one of the page's scripts."""
    return json.loads(script.read_text().partition("(")[2].rpartition(")")[0])


def text(element):
    return " ".join(element.text_content().split())


def rows(page, listing):
    """Give what a listing says of each file, by the file's name."""
    return {row[0].text: text(row[1]) for row in page.xpath(f"//*[@id='{listing}']//tr")}


def figures(page):
    return {link[0].tail: link[0].text for link in page.xpath("//nav/a")}


def captions(page):
    return {figure.get("id"): text(figure.find("figcaption")) for figure in page.iter("figure")}
