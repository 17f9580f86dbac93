"""The Zarr store of a sweep: its layout, checksums and lock, and the reuse of an older one."""

from mmeq.store.arrays import NO_FILE, Region, extent, is_intact, with_checksum
from mmeq.store.base_folder import UNFINISHED, Folder, Location
from mmeq.store.disk_folder import DiskFolder
from mmeq.store.folders import MemoryFolder, folder_at
from mmeq.store.lock import Lock, is_alive, is_held_by, read_holder
from mmeq.store.s3_folder import S3Folder
from mmeq.store.store import METADATA, PROGRESS, STUDY, Attributes, Store, part_key, piece_key
