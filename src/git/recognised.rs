//! The repository extensions and `GIT_*` variables whose effects the gate knows. Any other could make git
//! read from a place that the gate does not watch.

use crate::base::log::sanitize_line;
use crate::request::variables::Variables;
use std::os::unix::ffi::OsStrExt;

/// The names lack their `GIT_`. One that ends in `_` stands for all that start so.
const VARIABLES: &[&str] = &[
    // These are part of a cache's key, or lead to files that are watched.
    "CONFIG",
    "CONFIG_COUNT",
    "CONFIG_GLOBAL",
    "CONFIG_KEY_",
    "CONFIG_NOSYSTEM",
    "CONFIG_PARAMETERS",
    "CONFIG_SYSTEM",
    "CONFIG_VALUE_",
    "EXEC_PATH",
    "NAMESPACE",
    "NO_LAZY_FETCH",
    "NO_REPLACE_OBJECTS",
    "PROTOCOL",
    "REF_PARANOIA",
    "REPLACE_REF_BASE",
    "USER_AGENT",
    // The gate reads or sets these itself.
    "DIR",
    "HTTP_",
    "PROJECT_ROOT",
    "TEST_ASSUME_DIFFERENT_OWNER",
    // These bear only on clients, terminals, work trees and new repositories.
    "ADVICE",
    "ALLOW_PROTOCOL",
    "ASKPASS",
    "ATTR_NOSYSTEM",
    "AUTHOR_",
    "CEILING_DIRECTORIES",
    "COMMITTER_",
    "COMPLETION_",
    "CURL_VERBOSE",
    "DEFAULT_HASH",
    "DEFAULT_REF_FORMAT",
    "DIFF_OPTS",
    "DISCOVERY_ACROSS_FILESYSTEM",
    "EDITOR",
    "EXTERNAL_DIFF",
    "LFS_",
    "MERGE_",
    "OPTIONAL_LOCKS",
    "PAGER",
    "PROXY_",
    "PS1_",
    "SEQUENCE_EDITOR",
    "SSH",
    "SSH_",
    "SSL_",
    "TEMPLATE_DIR",
    "TERMINAL_PROMPT",
];

/// `key` is in lower case, and starts with `extensions.`.
pub fn is_known_extension(key: &str, value: &[u8]) -> bool {
    match key.trim_start_matches("extensions.") {
        "refstorage" => matches!(value, b"files" | b"reftable"),
        "objectformat" => matches!(value, b"sha1" | b"sha256"),
        "noop" | "noop-v1" | "partialclone" | "preciousobjects" => true,
        "relativeworktrees" | "submodulepathconfig" | "worktreeconfig" => true,
        _ => false,
    }
}

/// Returns the name of the first `GIT_*` variable that is not in the list.
pub fn unknown_variable(variables: &Variables) -> Option<String> {
    let is_unknown = |name: &&[u8]| {
        let Some(name) = name.strip_prefix(b"GIT_") else { return false };
        let covers = |known: &&str| {
            name == known.as_bytes() || (known.ends_with('_') && name.starts_with(known.as_bytes()))
        };
        !VARIABLES.iter().any(covers)
    };
    variables.iter().map(|(name, _)| name.as_bytes()).find(is_unknown).map(sanitize_line)
}
