"""From the bytes of a recording to payloads that pass their CRCs: a module for each layer of the link."""
