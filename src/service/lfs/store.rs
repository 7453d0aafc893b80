//! LFS objects on disk, in git-lfs's own layout: `lfs/objects/ab/cd/abcd…`.

use crate::base::scratch::{self, Scratch};
use crate::base::stamp::open_regular;
use crate::repository::Repository;
use crate::request::failure::Failure;
use crate::request::route::is_lower_hex;
use sha2::{Digest, Sha256};
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Not 422: git-lfs takes that for a quarrel about the content type, and lets the push go on.
const BAD_UPLOAD: u16 = 400;

/// A SHA-256 in hex, and so safe as a file's name.
pub struct Oid<'a>(&'a str);

impl<'a> Oid<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        (text.len() == 64 && is_lower_hex(text.as_bytes())).then_some(Self(text))
    }
}

pub struct Store<'a>(&'a Path);

fn cannot_store(error: io::Error) -> Failure {
    let failure =
        Failure::internal("the object cannot be stored", format_args!("cannot store an LFS object: {error}"));
    if error.kind() == ErrorKind::StorageFull { Failure { status: 507, ..failure } } else { failure }
}

impl<'a> Store<'a> {
    pub fn of(repository: &'a Repository) -> Self {
        Self(&repository.common)
    }

    fn path(&self, Oid(oid): &Oid) -> PathBuf {
        self.0.join(format!("lfs/objects/{}/{}/{oid}", &oid[..2], &oid[2..4]))
    }

    /// The object and its size, if it is there.
    pub fn open(&self, oid: &Oid) -> Result<Option<(File, u64)>, Failure> {
        let path = self.path(oid);
        match open_regular(&path) {
            Ok((file, metadata)) => Ok(Some((file, metadata.len()))),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Failure::internal(
                "the object cannot be read",
                format_args!("{}: {error}", path.display()),
            )),
        }
    }

    /// The object gets its name only when it is whole, right and on the disk.
    pub fn put(&self, oid: &Oid, size: u64, mut body: impl Read) -> Result<(), Failure> {
        // `lfs` or `lfs/objects` may be on a file system of its own.
        let objects = self.0.join("lfs/objects");
        // An upload that was killed before `lfs/objects` existed left its part further up.
        [self.0, &self.0.join("lfs")].into_iter().for_each(scratch::sweep);
        let scratch = Scratch::new(objects.ancestors().find(|folder| folder.is_dir()).unwrap_or(self.0));
        let scratch = scratch.map_err(cannot_store)?;
        let draft = scratch.path().join("object");
        let mut file = File::create(&draft).map_err(cannot_store)?;

        let wrong_size = || Failure::fatal(BAD_UPLOAD, format_args!("the object's size is not {size} bytes"));
        let (mut hash, mut received, mut buffer) = (Sha256::new(), 0, vec![0; 64 << 10]);
        loop {
            let count = match body.read(&mut buffer) {
                Ok(0) => break,
                Ok(count) => count,
                Err(error) if error.kind() == ErrorKind::FileTooLarge => return Err(wrong_size()),
                Err(error) => return Err(Failure::unreadable_body(&error)),
            };
            hash.update(&buffer[..count]);
            received += count as u64;
            file.write_all(&buffer[..count]).map_err(cannot_store)?;
        }
        if received != size {
            return Err(wrong_size());
        }
        if hex::encode(hash.finalize()) != oid.0 {
            return Err(Failure::fatal(BAD_UPLOAD, "the object's content does not match its SHA-256"));
        }
        self.commit(&file, &draft, &self.path(oid)).map_err(cannot_store)
    }

    fn commit(&self, file: &File, draft: &Path, path: &Path) -> io::Result<()> {
        // The mode of git's own objects folder shows with whom the repository is shared.
        let mode = fs::metadata(self.0.join("objects"))?.permissions().mode();
        file.set_permissions(Permissions::from_mode(mode & 0o666))?;
        file.sync_all()?;
        let folders: Vec<_> =
            path.ancestors().skip(1).take_while(|folder| folder.starts_with(self.0)).collect();
        for folder in folders.iter().rev() {
            match fs::create_dir(folder) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                made => {
                    made.and_then(|()| fs::set_permissions(folder, Permissions::from_mode(mode | 0o700)))?
                }
            }
        }
        fs::rename(draft, path)?;
        folders.iter().try_for_each(|folder| File::open(folder)?.sync_all())
    }
}
