"""What the index alone says of a store as a whole: the quality of the link, and what is wrong with the sources."""

import json
from collections import defaultdict
from collections.abc import Iterator

from satarc.readers.contract import Partition, Remarks
from satarc.readers.grb import plan, platforms
from satarc.readers.grb.decode import grids
from satarc.readers.grb.layouts import SPEC
from satarc.readers.grb.pieces import detail_of, facts_of, is_metadata, is_witness
from satarc.readers.grb.products import REPORTS


def remarks(partition: Partition) -> Remarks:
    attrs = {"link_quality": _link_quality(partition)}
    if partition.product.name in REPORTS:
        attrs["report_layout"] = plan.report_layout(partition)
    return Remarks(attrs, [*platforms.conflicts(partition), *_missing_metadata(partition), *_odd_sources(partition)])


def _link_quality(partition: Partition) -> str:
    """Give the counts of each whole source file, for each of its virtual channels."""
    files = {partition.source_number(part.source): facts_of(part) for part in partition.parts if not part.source.cuts}
    rows = [{"source": number} | row for number in sorted(files) for row in files[number].get("link_quality", ())]
    return json.dumps(rows)


def _missing_metadata(partition: Partition) -> Iterator[str]:
    name = partition.product.name
    if grids.is_image(name):
        consequence = "they are written as counts, with no calibration or navigation"
    elif name in REPORTS:
        consequence = "their reports are whole all the same"
    elif name == "glm" and partition.variant != SPEC:
        consequence = "their counts are kept, and what needs a scale is fill"
    else:
        return
    sent_products = plan.sent_products(partition.parts, name)
    if missing := sum(sent_product.metadata is None for sent_product in sent_products):
        yield f"{missing} of {len(sent_products)} {name} products came without metadata: {consequence}"


def _odd_sources(partition: Partition) -> Iterator[str]:
    versions = defaultdict(set)
    for part in partition.parts:
        if missing := facts_of(part).get("missing_bytes"):
            yield f"{part.source.name} is {missing:,} bytes shorter than its header says; copy it again"
        if is_metadata(part) and not is_witness(part):
            versions[detail_of(part)["time"]].add(detail_of(part)["rank"])
    if differing := sum(len(ranks) > 1 for ranks in versions.values()):
        yield f"{differing} {partition.product.name} products have differing metadata: the longest is used"
