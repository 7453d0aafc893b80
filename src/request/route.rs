//! From a path, a method and a query to what is asked for.

use super::client::Head;
use super::failure::Failure;
use super::form::Form;
use crate::base::log::sanitize_line;
use crate::repository::properties::Properties;
use bstr::ByteSlice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    UploadPack,
    ReceivePack,
    UploadArchive,
}

impl Service {
    pub const ALL: [Self; 3] = [Self::UploadPack, Self::ReceivePack, Self::UploadArchive];

    /// Returns the name of git's subcommand.
    pub fn name(self) -> &'static str {
        match self {
            Self::UploadPack => "upload-pack",
            Self::ReceivePack => "receive-pack",
            Self::UploadArchive => "upload-archive",
        }
    }

    /// Clients call a service `git-NAME`.
    pub fn called(name: &[u8]) -> Option<Self> {
        let name = name.strip_prefix(b"git-")?;
        Self::ALL.into_iter().find(|service| service.name().as_bytes() == name)
    }

    /// `part` is `advertisement` or `result`.
    pub fn head(self, part: &str) -> Head {
        Head::new(200).uncacheable().with("Content-Type", self.content_type(part))
    }

    /// `part` is `advertisement`, `request` or `result`.
    pub fn content_type(self, part: &str) -> String {
        format!("application/x-git-{}-{part}", self.name())
    }
}

/// What the dumb protocol asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dumb {
    Head,
    Refs,
    Packs,
    Alternates,
    LooseObject,
    Pack,
    PackIndex,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lfs {
    Batch,
    Download,
    Upload,
    /// Reading is enough to ask. Each change of a lock gets the verdict on a push as well.
    Locks,
    /// `git-lfs-transfer`, over SSH. Reading is enough to connect, since git-lfs hides why a connection
    /// failed. Each command of an upload gets the verdict on a push as well.
    Transfer(Direction),
    /// `git-lfs-authenticate`, over SSH. git-lfs tries it next, and may show its refusal.
    Authenticate(Direction),
}

/// Which way LFS objects are to travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Download,
    Upload,
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Download => "download",
            Self::Upload => "upload",
        }
    }

    pub fn called(name: &[u8]) -> Option<Self> {
        [Self::Download, Self::Upload].into_iter().find(|direction| direction.name().as_bytes() == name)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// This is a GET of `info/refs?service=NAME`.
    Advertise(Service),
    /// This is the same GET with a name that is none of git's.
    UnknownService(String),
    /// This is a POST to a service.
    Rpc(Service),
    /// This is a whole conversation with a service, over SSH.
    Session(Service),
    Dumb(Dumb),
    Lfs(Lfs),
    /// This is `repo set`, over SSH.
    Set(Properties),
}

impl Action {
    /// Returns the service whose permission this needs. The dumb protocol has none.
    pub fn service(&self) -> Option<Service> {
        match *self {
            Self::Advertise(service) | Self::Rpc(service) | Self::Session(service) => Some(service),
            Self::Lfs(Lfs::Upload | Lfs::Authenticate(Direction::Upload)) | Self::Set(_) => {
                Some(Service::ReceivePack)
            }
            Self::Lfs(_) => Some(Service::UploadPack),
            Self::UnknownService(_) | Self::Dumb(_) => None,
        }
    }

    /// Returns the service's name in logs and metrics.
    pub fn label(&self) -> &'static str {
        match self {
            Self::Advertise(service) | Self::Rpc(service) | Self::Session(service) => service.name(),
            Self::UnknownService(_) => "-",
            Self::Dumb(_) => "dumb",
            Self::Lfs(_) => "lfs",
            Self::Set(_) => "set",
        }
    }
}

/// The path of every push ends like this. Web servers that ask only pushers for a login go by that,
/// so LFS uploads and changes of locks have paths that end the same way.
pub const PUSH_ENDING: &str = "/git-receive-pack";

/// Each route is the end of a path, a method, and what they ask for. `<2>` and `<64>` stand for so
/// many hex digits, `<id>` for a SHA-1 or SHA-256, and `<rest>` for one without its first two
/// digits.
const ROUTES: [(&str, &str, Action); 21] = [
    ("info/lfs/locks/git-receive-pack", "POST", Action::Lfs(Lfs::Locks)),
    ("info/lfs/locks/verify/git-receive-pack", "POST", Action::Lfs(Lfs::Locks)),
    ("info/lfs/locks/<any>/unlock/git-receive-pack", "POST", Action::Lfs(Lfs::Locks)),
    ("info/lfs/objects/<64>/<size>/git-receive-pack", "PUT", Action::Lfs(Lfs::Upload)),
    ("info/refs", "GET", Action::Dumb(Dumb::Refs)),
    ("git-upload-pack", "POST", Action::Rpc(Service::UploadPack)),
    ("git-receive-pack", "POST", Action::Rpc(Service::ReceivePack)),
    ("git-upload-archive", "POST", Action::Rpc(Service::UploadArchive)),
    ("HEAD", "GET", Action::Dumb(Dumb::Head)),
    ("objects/info/alternates", "GET", Action::Dumb(Dumb::Alternates)),
    ("objects/info/http-alternates", "GET", Action::Dumb(Dumb::Alternates)),
    ("objects/info/packs", "GET", Action::Dumb(Dumb::Packs)),
    ("objects/<2>/<rest>", "GET", Action::Dumb(Dumb::LooseObject)),
    ("objects/pack/pack-<id>.pack", "GET", Action::Dumb(Dumb::Pack)),
    ("objects/pack/pack-<id>.idx", "GET", Action::Dumb(Dumb::PackIndex)),
    ("info/lfs/objects/batch", "POST", Action::Lfs(Lfs::Batch)),
    ("info/lfs/objects/<64>", "GET", Action::Lfs(Lfs::Download)),
    ("info/lfs/objects/<64>/<size>", "PUT", Action::Lfs(Lfs::Upload)),
    ("info/lfs/locks", "*", Action::Lfs(Lfs::Locks)),
    ("info/lfs/locks/verify", "*", Action::Lfs(Lfs::Locks)),
    ("info/lfs/locks/<any>/unlock", "*", Action::Lfs(Lfs::Locks)),
];

#[derive(Debug, PartialEq, Eq)]
pub struct Route<'a> {
    pub action: Action,
    /// This part of the path names the repository.
    pub repository: &'a [u8],
    /// This is the rest, without its leading slash.
    pub resource: &'a [u8],
}

/// Returns `None` if the path is no route at all, and an error if only the method is wrong.
pub fn find<'a>(path: &'a [u8], method: &[u8], query: &[u8]) -> Option<Result<Route<'a>, Failure>> {
    let (repository, wanted, action) = ROUTES
        .iter()
        .find_map(|(ending, method, action)| Some((strip_ending(path, ending)?, *method, action)))?;
    let method = if method == b"HEAD" { b"GET" } else { method };
    if wanted != "*" && method != wanted.as_bytes() {
        return Some(Err(Failure::wrong_method(if wanted == "GET" { "GET, HEAD" } else { wanted })));
    }
    let action = match action {
        Action::Dumb(Dumb::Refs) => match Form::parse(query).get("service") {
            Some(name) => Service::called(name)
                .map_or_else(|| Action::UnknownService(sanitize_line(name)), Action::Advertise),
            None => action.clone(),
        },
        _ => action.clone(),
    };
    Some(Ok(Route { action, repository, resource: &path[repository.len() + 1..] }))
}

fn strip_ending<'a>(path: &'a [u8], ending: &str) -> Option<&'a [u8]> {
    ending.rsplit('/').try_fold(path, |path, pattern| {
        let (before, segment) = path.rsplit_once_str("/")?;
        segment_matches(segment, pattern).then_some(before)
    })
}

fn segment_matches(segment: &[u8], pattern: &str) -> bool {
    let Some((prefix, rest)) = pattern.split_once('<') else { return segment == pattern.as_bytes() };
    let (kind, suffix) = rest.split_once('>').unwrap_or_default();
    let inner = segment.strip_prefix(prefix.as_bytes()).and_then(|s| s.strip_suffix(suffix.as_bytes()));
    inner.is_some_and(|inner| match (kind, inner.len()) {
        ("2", 2) | ("rest", 38 | 62) | ("id", 40 | 64) | ("64", 64) => is_lower_hex(inner),
        ("size", 1..=19) => inner.iter().all(u8::is_ascii_digit),
        ("any", 1..) => true,
        _ => false,
    })
}

pub fn is_lower_hex(text: &[u8]) -> bool {
    text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// Whether `path` is absolute and has no `//`, `.` or `..` in it.
pub fn is_direct(path: &[u8]) -> bool {
    let Some(path) = path.strip_prefix(b"/") else { return false };
    let path = path.strip_suffix(b"/").unwrap_or(path);
    path.is_empty() || path.split_str("/").all(|segment| !matches!(segment, b"" | b"." | b".."))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn action(path: &str, method: &str, query: &str) -> Option<Action> {
        find(path.as_bytes(), method.as_bytes(), query.as_bytes())?.ok().map(|route| route.action)
    }

    #[test]
    fn the_query_matters_on_info_refs_alone() {
        let push = "service=git-upload-pack&service=git%2Dreceive-pack";
        assert_eq!(action("/a/info/refs", "GET", push), Some(Action::Advertise(Service::ReceivePack)));
        assert_eq!(
            action("/a/git-receive-pack", "POST", "service=git-upload-pack"),
            Some(Action::Rpc(Service::ReceivePack))
        );
        assert_eq!(action("/a/HEAD", "HEAD", push), Some(Action::Dumb(Dumb::Head)));
    }

    #[test]
    fn object_names_have_the_length_of_a_hash() {
        let loose = |digits: &str| action(&format!("/a/objects/ab/{digits}"), "GET", "");
        assert_eq!(loose(&"c".repeat(38)), Some(Action::Dumb(Dumb::LooseObject)));
        assert_eq!(loose(&"c".repeat(62)), Some(Action::Dumb(Dumb::LooseObject)));
        assert_eq!(loose(&"c".repeat(39)), None);
        assert_eq!(loose(&"C".repeat(38)), None);
    }

    #[test]
    fn a_path_with_detours_is_not_direct() {
        for path in ["a", "//a", "/a//b", "/a/./b", "/a/../b", "/..", "/a/."] {
            assert!(!is_direct(path.as_bytes()), "{path}");
        }
        for path in ["/", "/a", "/a/", "/.a/...", "/a..b/c"] {
            assert!(is_direct(path.as_bytes()), "{path}");
        }
    }
}
