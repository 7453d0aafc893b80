//! From FastCGI parameters to variables, as a site that ran fcgiwrap expects.
//!
//! nginx sends a parameter as often as it is named, so a site's own line and the stock one of
//! `include fastcgi_params` both arrive.

use crate::base::log::{sanitize_line, warn_once};
use crate::base::stamp::Stamp;
use crate::git::program::is_runnable;
use crate::request::variables::{Variables, as_path};
use base64::Engine;
use base64::engine::{GeneralPurpose, general_purpose::NO_PAD};
use bstr::ByteSlice;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

pub type Parameter<'a> = (&'a [u8], &'a [u8]);

/// The programs whose work the gate does.
const REPLACED: [&str; 2] = ["git-http-backend", "git-http-gate"];

/// How many folders below `DOCUMENT_ROOT` a program is looked for.
const MAX_DEPTH: usize = 16;

/// git-http-backend reads none of these, so the last value counts on every site.
const READ_BY_THE_GATE_ALONE: [&str; 9] = [
    "AUTH_TYPE",
    "GIT_HTTP_GATE_CONFIG",
    "HTTPS",
    "HTTP_HOST",
    "REQUEST_SCHEME",
    "REQUEST_URI",
    "SCRIPT_NAME",
    "SERVER_NAME",
    "SERVER_PORT",
];

/// Of a repeated parameter, the last counts. On a site that was set up for fcgiwrap the first does.
pub fn add(parameters: &[Parameter], variables: &mut Variables) {
    let program = Program::find(parameters);
    let mut ordered = without_overridden_stock(parameters);
    if program.is_some() {
        let is_ours =
            |(name, _): &Parameter| READ_BY_THE_GATE_ALONE.iter().any(|ours| ours.as_bytes() == *name);
        let (ours, others): (Vec<_>, Vec<_>) = ordered.into_iter().partition(is_ours);
        ordered = others.into_iter().rev().chain(ours).collect();
    }
    for (name, value) in ordered {
        variables.set(name, value);
    }
    if let Some(program) = program {
        program.stand_in(variables);
    }
}

fn first<'a>(parameters: &[Parameter<'a>], wanted: &str) -> Option<&'a [u8]> {
    parameters.iter().find(|(name, _)| *name == wanted.as_bytes()).map(|(_, value)| *value)
}

/// A site's own word on who is asking beats nginx's stock line, on whichever side of it it stands.
fn without_overridden_stock<'a>(parameters: &[Parameter<'a>]) -> Vec<Parameter<'a>> {
    let is_at = |place: Option<usize>, wanted: &[u8]| {
        place.and_then(|place| parameters.get(place)).is_some_and(|(name, _)| *name == wanted)
    };
    // Its neighbours give a stock line away even where the Authorization header is not passed on.
    let is_stock = |place: usize| match parameters[place].0 {
        b"REMOTE_USER" => {
            is_at(place.checked_sub(1), b"REMOTE_PORT") && is_at(Some(place + 1), b"SERVER_ADDR")
        }
        b"REMOTE_ADDR" => is_at(Some(place + 1), b"REMOTE_PORT"),
        _ => false,
    };
    let mut kept: Vec<usize> = (0..parameters.len()).collect();
    let mut drop_if_another_stays = |name: &[u8], is_weak: &dyn Fn(usize) -> bool| {
        if kept.iter().any(|&place| parameters[place].0 == name && !is_weak(place)) {
            kept.retain(|&place| parameters[place].0 != name || !is_weak(place));
        }
    };
    let echo =
        name_in_header(first(parameters, "HTTP_AUTHORIZATION").unwrap_or_default()).unwrap_or_default();
    drop_if_another_stays(b"REMOTE_ADDR", &is_stock);
    drop_if_another_stays(b"REMOTE_USER", &is_stock);
    drop_if_another_stays(b"REMOTE_USER", &|place| parameters[place].1 == echo);
    kept.into_iter().map(|place| parameters[place]).collect()
}

/// nginx's `$remote_user`. Whatever spelling nginx accepts must give the same name here.
fn name_in_header(header: &[u8]) -> Option<Vec<u8>> {
    const LENIENT: GeneralPurpose =
        GeneralPurpose::new(&base64::alphabet::STANDARD, NO_PAD.with_decode_allow_trailing_bits(true));
    let (scheme, encoded) = header.split_once_str(" ")?;
    if !scheme.eq_ignore_ascii_case(b"Basic") {
        return None;
    }
    let decoded = zeroize::Zeroizing::new(LENIENT.decode(encoded.trim_ascii().split_str("=").next()?).ok()?);
    Some(decoded.split_once_str(":")?.0.to_vec())
}

/// What fcgiwrap would have run.
struct Program {
    path: PathBuf,
    /// The rest of `SCRIPT_NAME`, where the program was found under `DOCUMENT_ROOT`.
    path_info: Option<Vec<u8>>,
}

fn has_replaced_name(path: &Path) -> bool {
    REPLACED.iter().any(|name| path.ends_with(name))
}

fn is_program(path: &Path) -> bool {
    path.is_absolute() && is_runnable(path, Stamp::of(path))
}

impl Program {
    fn find(parameters: &[Parameter]) -> Option<Self> {
        if let Some(path) = first(parameters, "SCRIPT_FILENAME").map(as_path) {
            // git-http-backend may have been removed since.
            return (has_replaced_name(path) || is_program(path))
                .then(|| Self { path: path.into(), path_info: None });
        }
        let root = first(parameters, "DOCUMENT_ROOT")?;
        let whole = [root, first(parameters, "SCRIPT_NAME")?].concat();
        let ends = whole.find_iter("/").chain([whole.len()]).filter(|end| *end > root.len());
        let end = ends.take(MAX_DEPTH).find(|end| !as_path(&whole[..*end]).is_dir())?;
        let (path, rest) = whole.split_at(end);
        let path_info = first(parameters, "PATH_INFO").is_none().then(|| rest.into());
        is_program(as_path(path)).then(|| Self { path: as_path(path).into(), path_info })
    }

    /// Does what fcgiwrap does before it starts the program.
    fn stand_in(self, variables: &mut Variables) {
        let is_replaced = has_replaced_name(&self.path)
            || self.path.canonicalize().is_ok_and(|real| has_replaced_name(&real));
        if !is_replaced {
            warn_once(format!(
                "the web server names the program {}, which the gate does not run; whatever that program \
                 checked or set no longer applies",
                sanitize_line(self.path.as_os_str().as_bytes())
            ));
        }
        variables.set("SCRIPT_FILENAME", self.path.as_os_str().as_bytes());
        if let Some(path_info) = self.path_info.filter(|_| is_replaced) {
            variables.set("PATH_INFO", path_info);
        }
        let working_folder = match variables.path("FCGI_CHDIR") {
            Some(folder) if folder == Path::new("-") => None,
            Some(folder) => Some(folder),
            None => self.path.parent(),
        };
        let relative_root = variables.path("GIT_PROJECT_ROOT").filter(|root| root.is_relative());
        if let Some(root) = working_folder.zip(relative_root).map(|(folder, root)| folder.join(root)) {
            variables.set("GIT_PROJECT_ROOT", root.as_os_str().as_bytes());
        }
    }
}
