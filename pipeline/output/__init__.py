"""What lies under an output folder: the stores, the catalog, the lock and the STAC documents."""
