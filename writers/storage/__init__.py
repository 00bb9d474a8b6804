"""Files and folders, on a local disk or behind a URL, with the few operations that satarc needs."""

from satarc.writers.storage.base import Stat, StoragePath, has_same_bytes, is_versioned
from satarc.writers.storage.errors import StorageError, storage_errors, wrong_length
from satarc.writers.storage.local import LocalPath, sync
from satarc.writers.storage.locations import check_folder_location, check_output_location, storage_path
from satarc.writers.storage.remote import Listed, RemotePath

__all__ = [
    "Listed",
    "LocalPath",
    "RemotePath",
    "Stat",
    "StorageError",
    "StoragePath",
    "check_folder_location",
    "check_output_location",
    "has_same_bytes",
    "is_versioned",
    "storage_errors",
    "storage_path",
    "sync",
    "wrong_length",
]
