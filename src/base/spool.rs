//! Bytes that must be complete before they are used, without holding many of them in memory.

use rustix::fs::{MemfdFlags, memfd_create};
use std::fs::{File, Permissions};
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;

const MAX_BYTES_IN_MEMORY: usize = 64 << 10;

/// Makes a private file in `folder`. It has no name, so it goes when we do.
pub fn nameless_file(folder: &Path) -> io::Result<File> {
    let file = tempfile::tempfile_in(folder)?;
    file.set_permissions(Permissions::from_mode(0o600))?;
    Ok(file)
}

/// A buffer that overflows into a temporary file. If there is no room for one, it stays in memory,
/// so the caller must bound what it adds.
#[derive(Default)]
pub struct Spool {
    file: Option<File>,
    in_file: u64,
    rest: Vec<u8>,
    has_failed: bool,
}

impl Spool {
    pub fn add(&mut self, bytes: &[u8]) {
        self.rest.extend(bytes);
        if self.rest.len() > MAX_BYTES_IN_MEMORY && !self.has_failed {
            self.has_failed = self.spill().is_err();
        }
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(nameless_file(&std::env::temp_dir())?),
        };
        file.write_all_at(&self.rest, self.in_file)?;
        self.in_file += self.rest.len() as u64;
        self.rest.clear();
        Ok(())
    }

    pub fn length(&self) -> u64 {
        self.in_file + self.rest.len() as u64
    }

    /// Returns a file that holds all the bytes, to be read from the start.
    pub fn into_file(mut self) -> io::Result<File> {
        if self.file.is_some() && !self.has_failed && self.spill().is_ok() {
            return self.file.ok_or_else(|| io::ErrorKind::NotFound.into());
        }
        let mut whole = File::from(memfd_create("spool", MemfdFlags::CLOEXEC)?);
        if let Some(file) = self.file {
            io::copy(&mut file.take(self.in_file), &mut whole)?;
        }
        whole.write_all(&self.rest)?;
        whole.rewind()?;
        Ok(whole)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_come_back_whether_or_not_the_disk_took_them() {
        let bytes: Vec<u8> = (0..200_000u32).map(|n| (n % 251) as u8).collect();
        for fails_midway in [false, true] {
            let mut spool = Spool::default();
            spool.add(&bytes[..70_000]);
            spool.has_failed = fails_midway;
            bytes[70_000..].chunks(9_000).for_each(|chunk| spool.add(chunk));
            let mut read = Vec::new();
            spool.into_file().unwrap().read_to_end(&mut read).unwrap();
            assert!(read == bytes);
        }
    }
}
