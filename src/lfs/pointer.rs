//! The small text file that git stores in the place of an LFS file, and finding those in a history.

use super::store::Oid;
use crate::base::spool::Spool;
use anyhow::{Context, Result, bail, ensure};
use bstr::ByteSlice;
use std::io::{self, BufRead, BufReader, Read};
use std::process::{Command, Stdio};

/// The specification requires a pointer to be smaller than this.
pub const MAX_POINTER_BYTES: usize = 1024;
/// git-lfs writes the first, and still reads the others.
const VERSIONS: [&[u8]; 3] =
    [b"https://git-lfs.github.com/spec/v1", b"https://hawser.github.com/spec/v1", b"http://git-media.io/v/2"];
/// A longer line from git is cut off, which shortens only its path.
const MAX_LINE_BYTES: u64 = 4096;

#[derive(Debug, PartialEq, Eq)]
pub struct Pointer {
    pub oid: Oid,
    pub size: u64,
    /// An extension's program must undo a change to the object before that is the file again.
    pub has_extensions: bool,
}

impl Pointer {
    /// This accepts at least what git-lfs does, because a purge removes the object of any pointer that it
    /// overlooks.
    pub fn parse(content: &[u8]) -> Option<Self> {
        if content.len() >= MAX_POINTER_BYTES {
            return None;
        }
        let mut lines = ByteSlice::lines(content).map(ByteSlice::trim).filter(|line| !line.is_empty());
        lines.next()?.strip_prefix(b"version ").filter(|version| VERSIONS.contains(version))?;
        let lines: Vec<_> = lines.collect();
        let value = |key: &[u8]| lines.iter().find_map(|line| line.strip_prefix(key));
        Some(Self {
            oid: Oid::parse(value(b"oid sha256:")?)?,
            size: value(b"size ")?.to_str().ok()?.parse().ok()?,
            has_extensions: lines.len() > 2,
        })
    }
}

/// Calls `visit` with each pointer that `git rev-list` finds from `tips` and `revisions`, and with one of its
/// paths. `git` makes the command for some arguments. If this fails, pointers may have been missed.
pub fn for_each_pointer(
    git: impl Fn(&[&str]) -> Command,
    tips: &[String],
    revisions: &[&str],
    visit: impl FnMut(Pointer, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut input = Spool::default();
    tips.iter().for_each(|tip| input.add(format!("{tip}\n").as_bytes()));
    let mut list = git(&["rev-list", "--objects", "--stdin", "--filter-provided-objects"]);
    list.arg(format!("--filter=combine:object:type=blob+blob:limit={MAX_POINTER_BYTES}")).args(revisions);
    // A damaged ref must be an error, and not a ref less.
    list.env("GIT_REF_PARANOIA", "1").env("GIT_FLUSH", "0");
    let mut list =
        list.stdin(input.into_file()?).stdout(Stdio::piped()).spawn().context("cannot run git rev-list")?;

    let read = || {
        let mut contents = git(&["cat-file", "--buffer", "--batch=%(objectsize) %(rest)"])
            .stdin(list.stdout.take().context("git has no stdout")?)
            .stdout(Stdio::piped())
            .spawn()
            .context("cannot run git cat-file")?;
        // Reading closes the pipe, which ends both gits if they have more to say.
        let output = contents.stdout.take().context("git has no stdout");
        let visited = output.and_then(|output| read_pointers(BufReader::new(output), visit));
        let status = contents.wait()?;
        visited?;
        ensure!(status.success(), "git cat-file ended with {status}");
        Ok(())
    };
    let result = read();
    let status = list.wait()?;
    result?;
    ensure!(status.success(), "git rev-list ended with {status}");
    Ok(())
}

/// Each object comes as a line `SIZE PATH`, its content, and a line break.
fn read_pointers(
    mut output: impl BufRead,
    mut visit: impl FnMut(Pointer, &[u8]) -> Result<()>,
) -> Result<()> {
    while !output.fill_buf()?.is_empty() {
        let mut line = Vec::new();
        output.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
        if line.pop() != Some(b'\n') {
            output.skip_until(b'\n')?;
        }
        let (size, path) = line.split_once_str(" ").unwrap_or((&line, b""));
        let size = size.to_str().ok().and_then(|size| size.parse::<u64>().ok());
        // An id of nothing but digits is too long to pass for a size.
        let Some(size) = size else { bail!("git cat-file said {:?}", line.as_bstr()) };
        let (mut object, mut start) = (output.by_ref().take(size), Vec::new());
        object.by_ref().take(MAX_POINTER_BYTES as u64).read_to_end(&mut start)?;
        io::copy(&mut object, &mut io::sink())?;
        output.read_exact(&mut [0]).context("git cat-file stopped midway")?;
        if let Some(pointer) = Pointer::parse(&start) {
            visit(pointer, path)?;
        }
    }
    Ok(())
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn text(oid: &str, size: usize) -> String {
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{oid}\nsize {size}\n")
    }

    #[test]
    fn a_pointer_names_its_object_in_every_spelling_that_git_lfs_reads() {
        let oid = "ab".repeat(32);
        let usual = text(&oid, 12);
        for spelling in [
            usual.clone(),
            usual.trim_end().into(),
            usual.replace('\n', "\r\n"),
            format!("\n {}", usual.replace('\n', "\n\n")),
            usual.replace("git-lfs.github", "hawser.github"),
        ] {
            let expected =
                Pointer { oid: Oid::parse(oid.as_bytes()).unwrap(), size: 12, has_extensions: false };
            assert_eq!(Pointer::parse(spelling.as_bytes()), Some(expected), "{spelling:?}");
        }
    }

    #[test]
    fn a_pointer_with_an_extension_names_the_stored_object() {
        let (stored, original) = ("ab".repeat(32), "cd".repeat(32));
        let text = text(&stored, 12).replace("oid ", &format!("ext-0-zip sha256:{original}\noid "));
        let pointer = Pointer::parse(text.as_bytes()).unwrap();
        assert_eq!((pointer.oid.to_string(), pointer.has_extensions), (stored, true));
    }

    #[test]
    fn an_id_must_be_64_hex_digits_in_lower_case() {
        for oid in ["AB".repeat(32), "ab".repeat(31), "../.".repeat(16)] {
            assert_eq!(Pointer::parse(text(&oid, 12).as_bytes()), None, "{oid}");
        }
    }

    #[test]
    fn a_missing_object_or_a_cut_in_gits_output_is_an_error() {
        for output in [format!("{} missing\n", "1".repeat(40)), "12 file\nshort".into()] {
            assert!(read_pointers(output.as_bytes(), |_, _| Ok(())).is_err(), "{output}");
        }
    }

    #[test]
    fn a_large_object_or_a_long_path_hides_no_later_pointer() {
        let (large, pointer) = ("x".repeat(5000), text(&"ab".repeat(32), 12));
        let output = format!("5000 {large}\n{large}\n{} a b\n{pointer}\n", pointer.len());
        let mut paths = Vec::new();
        read_pointers(output.as_bytes(), |_, path| {
            paths.push(path.to_vec());
            Ok(())
        })
        .unwrap();
        assert_eq!(paths, [b"a b"]);
    }
}
