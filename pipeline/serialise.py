"""JSON for the catalog and the run records, and digests of JSON documents."""

import hashlib
import json
from typing import Any

import numpy as np


def to_json(value: object) -> str:
    """Serialise dataclasses, and the numpy values that readers leave in them."""
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return {name: getattr(value, name) for name in value.__dataclass_fields__}


def digest_of(document: object) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
