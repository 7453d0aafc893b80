//! Hosting without a forge: push to create, push policy, SSH, webhooks and Git LFS.

mod fsync;
mod init;
mod lfs_locks;
mod lfs_objects;
mod lfs_room;
mod lfs_transfer;
mod team;

use crate::common::hosting::*;
use crate::harness::*;
