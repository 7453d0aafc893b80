//! The LFS objects that wait for a first push to a name. `lfs::early_uploads` puts them there.

use crate::base::folder::entries;
use crate::base::lock::DirLock;
use crate::request::variables::as_path;
use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use std::path::Path;
use std::{fs, io};

/// It holds a folder `USER-REPOSITORY` for each uploader, with both names hashed.
const STAGING_AREA: &str = ".git-http-gate.uploads-1";

/// Removes every user's uploads for `name`, which would otherwise join the next repository of that name.
pub fn discard(root: &Path, name: &[u8]) -> Result<()> {
    let ending = format!("-{}", hex::encode(&Sha256::digest(name)[..16]));
    for base in as_path(name).ancestors().skip(1).map(|folder| root.join(folder)) {
        let area = base.join(STAGING_AREA);
        let discard = || {
            let _lock = DirLock::acquire(&base)?;
            for entry in entries(&area)? {
                let entry = entry?;
                if entry.file_name().as_encoded_bytes().ends_with(ending.as_bytes()) {
                    fs::remove_dir_all(entry.path())?;
                }
            }
            io::Result::Ok(())
        };
        if area.exists() {
            discard().with_context(|| format!("cannot remove uploads from {}", area.display()))?;
        }
    }
    Ok(())
}
