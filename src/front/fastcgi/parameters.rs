//! Turns FastCGI parameters into variables, as a site that ran fcgiwrap expects.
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

/// The gate does the work of these programs.
const REPLACED_PROGRAMS: [&str; 2] = ["git-http-backend", "git-http-gate"];

/// A program is looked for at most this many folders below `DOCUMENT_ROOT`.
const MAX_PROGRAM_DEPTH: usize = 16;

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

/// If a parameter is repeated, the last value counts. On a site that was set up for fcgiwrap the
/// first does.
pub fn add(parameters: &[Parameter], variables: &mut Variables) {
    let program = FcgiwrapProgram::find(parameters);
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
        program.emulate_fcgiwrap(variables);
    }
}

fn first<'a>(parameters: &[Parameter<'a>], wanted: &str) -> Option<&'a [u8]> {
    parameters.iter().find(|(name, _)| *name == wanted.as_bytes()).map(|(_, value)| *value)
}

/// Drops nginx's stock `REMOTE_USER` and `REMOTE_ADDR` where the site sets its own, whether before
/// or after the stock line.
fn without_overridden_stock<'a>(parameters: &[Parameter<'a>]) -> Vec<Parameter<'a>> {
    let is_at = |index: Option<usize>, wanted: &[u8]| {
        index.and_then(|index| parameters.get(index)).is_some_and(|(name, _)| *name == wanted)
    };
    // A stock line is known by its neighbours, even where the Authorization header is not passed
    // on.
    let is_stock = |index: usize| match parameters[index].0 {
        b"REMOTE_USER" => {
            is_at(index.checked_sub(1), b"REMOTE_PORT") && is_at(Some(index + 1), b"SERVER_ADDR")
        }
        b"REMOTE_ADDR" => is_at(Some(index + 1), b"REMOTE_PORT"),
        _ => false,
    };
    let mut kept: Vec<usize> = (0..parameters.len()).collect();
    let mut drop_if_another_stays = |name: &[u8], may_drop: &dyn Fn(usize) -> bool| {
        if kept.iter().any(|&index| parameters[index].0 == name && !may_drop(index)) {
            kept.retain(|&index| parameters[index].0 != name || !may_drop(index));
        }
    };
    let header_user =
        basic_auth_user(first(parameters, "HTTP_AUTHORIZATION").unwrap_or_default()).unwrap_or_default();
    drop_if_another_stays(b"REMOTE_ADDR", &is_stock);
    drop_if_another_stays(b"REMOTE_USER", &is_stock);
    drop_if_another_stays(b"REMOTE_USER", &|index| parameters[index].1 == header_user);
    kept.into_iter().map(|index| parameters[index]).collect()
}

/// Computes nginx's `$remote_user`. Whatever spelling nginx accepts must give the same name here.
fn basic_auth_user(header: &[u8]) -> Option<Vec<u8>> {
    const LENIENT: GeneralPurpose =
        GeneralPurpose::new(&base64::alphabet::STANDARD, NO_PAD.with_decode_allow_trailing_bits(true));
    let (scheme, encoded) = header.split_once_str(" ")?;
    if !scheme.eq_ignore_ascii_case(b"Basic") {
        return None;
    }
    let decoded = zeroize::Zeroizing::new(LENIENT.decode(encoded.trim_ascii().split_str("=").next()?).ok()?);
    Some(decoded.split_once_str(":")?.0.to_vec())
}

/// This is the program that fcgiwrap would have run.
struct FcgiwrapProgram {
    path: PathBuf,
    /// This is the rest of `SCRIPT_NAME`, if the program was found under `DOCUMENT_ROOT`.
    path_info: Option<Vec<u8>>,
}

fn has_replaced_name(path: &Path) -> bool {
    REPLACED_PROGRAMS.iter().any(|name| path.ends_with(name))
}

fn is_program(path: &Path) -> bool {
    path.is_absolute() && is_runnable(path, Stamp::of(path))
}

impl FcgiwrapProgram {
    fn find(parameters: &[Parameter]) -> Option<Self> {
        if let Some(path) = first(parameters, "SCRIPT_FILENAME").map(as_path) {
            // git-http-backend may have been removed since.
            return (has_replaced_name(path) || is_program(path))
                .then(|| Self { path: path.into(), path_info: None });
        }
        let root = first(parameters, "DOCUMENT_ROOT")?;
        let whole = [root, first(parameters, "SCRIPT_NAME")?].concat();
        let ends = whole.find_iter("/").chain([whole.len()]).filter(|end| *end > root.len());
        let end = ends.take(MAX_PROGRAM_DEPTH).find(|end| !as_path(&whole[..*end]).is_dir())?;
        let (path, rest) = whole.split_at(end);
        let path_info = first(parameters, "PATH_INFO").is_none().then(|| rest.into());
        is_program(as_path(path)).then(|| Self { path: as_path(path).into(), path_info })
    }

    /// Does what fcgiwrap does before it starts the program.
    fn emulate_fcgiwrap(self, variables: &mut Variables) {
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

#[cfg(test)]
mod tests {
    use super::*;

    const FCGIWRAP: (&str, &str) = ("SCRIPT_FILENAME", "/usr/lib/git-core/git-http-backend");

    fn value_of(name: &str, pairs: &[(&str, &str)]) -> String {
        let parameters =
            Vec::from_iter(pairs.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())));
        let mut variables = Variables::default();
        add(&parameters, &mut variables);
        variables.get(name).unwrap().to_str_lossy().into()
    }

    #[test]
    fn the_last_value_counts_unless_the_site_was_set_up_for_fcgiwrap() {
        let (first, last) = (("PATH_INFO", "/first"), ("PATH_INFO", "/last"));
        assert_eq!(value_of("PATH_INFO", &[first, last]), "/last");
        assert_eq!(value_of("PATH_INFO", &[FCGIWRAP, first, last]), "/first");
        assert_eq!(value_of("HTTPS", &[FCGIWRAP, ("HTTPS", "off"), ("HTTPS", "on")]), "on");
    }

    #[test]
    fn the_sites_own_user_beats_the_stock_line_after_it() {
        let stock = [("REMOTE_PORT", "1"), ("REMOTE_USER", "stock"), ("SERVER_ADDR", "::1")];
        assert_eq!(value_of("REMOTE_USER", &[&[("REMOTE_USER", "own")], &stock[..]].concat()), "own");
    }

    #[test]
    fn the_sites_own_user_beats_a_name_that_repeats_the_authorization_header() {
        // The header holds `ann:pw`.
        let pairs =
            [("HTTP_AUTHORIZATION", "basic YW5uOnB3"), ("REMOTE_USER", "own"), ("REMOTE_USER", "ann")];
        assert_eq!(value_of("REMOTE_USER", &pairs), "own");
    }
}
