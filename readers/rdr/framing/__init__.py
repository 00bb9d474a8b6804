"""From bytes to packets: HDF5 containers, granules and bare packet files."""
