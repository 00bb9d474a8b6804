"""Adding new records to a published store, without the sources that it was made from. All of it runs on workers."""
