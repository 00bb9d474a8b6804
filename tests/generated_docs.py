"""The tables of the docs that come from the code. They lie between `<!-- generated: NAME -->` and `<!-- end -->`."""

import json
import re
from itertools import groupby
from pathlib import Path
from typing import Literal, get_args, get_origin

from satarc.pipeline.config.settings import Cluster, Settings
from satarc.pipeline.registry import reader_types
from satarc.readers.times import DAY
from tests import tutorial

DOCS = Path(__file__).parents[1] / "docs"
TUTORIAL = DOCS / "tutorial.md"


def _table(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def _settings(fields):
    def row(name, field):
        is_empty = field.default is None or field.default in ((), {})
        default = "required" if field.is_required() else "" if is_empty else f"`{json.dumps(field.default)}`"
        choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
        return f"`{name}`", default, field.description + listed

    return _table(["Setting", "Default", "Meaning"], [row(*item) for item in fields])


def _products():
    def traits(product):
        return (
            product.name.rstrip("0123456789"),
            product.period,
            product.evidence,
            product.evidence_note,
            product.derivable,
        )

    sections = []
    for name, reader in reader_types().items():
        rows, notes = [], {}
        for (_, period, evidence, note, derivable), group in groupby(reader.products, traits):
            first, *others = group
            label = f"`{first.name}`" + (f" to `{others[-1].name.rpartition('-')[2]}`" if others else "")
            period = ("day" if period == DAY else "hour") + (", on request" if first.on_request else "")
            rows.append([label, period, ", ".join(derivable), f"{evidence} ({notes.setdefault(note, len(notes) + 1)})"])
        sections += [
            f"## {reader.title}\n",
            f"[The format](formats/{name}.md), and [its variables](variables/{name}.md).\n",
            _table(["Product", "Period", "`--derive`", "Verified on"], rows),
            "".join(f"{number}. {note}\n" for note, number in notes.items()),
        ]
    return "\n".join(sections)


TABLES = {
    "settings": lambda: _settings(sorted(Settings.model_fields.items(), key=lambda item: not item[1].is_required())),
    "cluster": lambda: _settings(Cluster.model_fields.items()),
    "options": lambda: _settings(
        (f"{name}.{key}", field)
        for name, reader in reader_types().items()
        for key, field in reader.options_type.model_fields.items()
    ),
    "products": _products,
}


def pages():
    """Yield (path, text as it should be) for each page with a generated table."""
    pattern = re.compile(r"(<!-- generated: (\w+) -->\n).*?(?=<!-- end -->)", re.DOTALL)
    for path in sorted(DOCS.glob("*.md")):
        text, count = pattern.subn(lambda match: match[1] + TABLES[match[2]](), path.read_text())
        if count:
            yield path, text


if __name__ == "__main__":
    for path, text in list(pages()):
        path.write_text(text)
    TUTORIAL.write_text(tutorial.with_output(TUTORIAL.read_text()))
