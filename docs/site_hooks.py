"""MkDocs hooks that let the same Markdown work in the repository and on the site.

Links are written for the repository, so some lead to things that MkDocs does not publish: the README, `conf/`, the
example plug-in. Each such target gets a page of its own, and the link is pointed at that page.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
ROOT_PAGES = {"index.md": ROOT / "README.md", "contributing.md": ROOT / "CONTRIBUTING.md"}
LINK_TARGET = re.compile(r"(?<=\]\()(?!\w+:)[^)# ]+")

_site_paths = {}


def on_files(files, config):
    _site_paths.clear()
    _site_paths.update({DOCS / file.src_uri: file.src_uri for file in files if file.inclusion.is_included()})
    for uri, path in ROOT_PAGES.items():
        files.append(File.generated(config, uri, abs_src_path=str(path)))
        _site_paths[path] = uri
    pages = files.documentation_pages()
    _complete_navigation(config.nav, [page.src_uri for page in pages])
    for page in pages:
        for link in LINK_TARGET.findall(page.content_string):
            path = _target(page, link)
            if path not in _site_paths and path.exists() and path.is_relative_to(ROOT):
                _site_paths[path] = uri = f"repository/{path.relative_to(ROOT).as_posix()}.md"
                listing = File.generated(config, uri, content=_listing(path), inclusion=InclusionLevel.NOT_IN_NAV)
                files.append(listing)
    return files


def on_page_markdown(markdown, page, config, files):
    def relink(match):
        uri = _site_paths.get(_target(page.file, match[0]))
        # A broken link stays as it is, for MkDocs to report.
        return os.path.relpath(uri, Path(page.file.src_uri).parent) if uri else match[0]

    return markdown if page.file.inclusion.is_not_in_nav() else LINK_TARGET.sub(relink, markdown)


def _target(page, link):
    return (ROOT_PAGES.get(page.src_uri, DOCS / page.src_uri).parent / link).resolve()


def _listing(path):
    """Return a page that shows a text file, or each file of a folder."""
    text = f"# `{path.relative_to(ROOT)}`\n"
    for file in [path] if path.is_file() else sorted(filter(Path.is_file, path.iterdir())):
        text += f"\n## `{file.name}`\n" if file != path else ""
        text += f"\n````{file.suffix[1:]}\n{file.read_text()}````\n"
    return text


def _complete_navigation(nav, uris):
    listed = set(re.findall(r"[\w./-]+\.md", str(nav)))
    sections = {title: pages for entry in nav if isinstance(entry, dict) for title, pages in entry.items()}
    for uri in sorted(set(uris) - listed):
        title = Path(uri).parent.name.capitalize() or "More"
        if title not in sections:
            nav.append({title: sections.setdefault(title, [])})
        sections[title].append(uri)
