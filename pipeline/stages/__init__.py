"""The stages of a conversion. They run in this order: scan, unpack, identify, index, stitch, plan, build."""
