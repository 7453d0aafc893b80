//! The scratch folder through which the gate and its hook talk.

/// The guard's checks run as this hook.
pub const PRE_RECEIVE: &str = "pre-receive";
/// Git runs this hook only after it has moved refs.
pub const POST_RECEIVE: &str = "post-receive";
/// Git runs this hook while it holds the locks of the refs that it is about to move.
pub const REFERENCE_TRANSACTION: &str = "reference-transaction";

// The gate writes these before it starts git.

/// Git includes this file in its configuration, and so takes its hooks from [`HOOKS`].
pub const GIT_CONFIG: &str = "config";
/// Each hook in this folder is a link to this program.
pub const HOOKS: &str = "hooks";
/// This links to the folder of the hooks that git would have run.
pub const SITE_HOOKS: &str = "site-hooks";
/// With a number after it, this names a link in [`HOOKS`], and the file with that configured hook's command.
pub const CONFIGURED_HOOK: &str = "configured-";
/// This links to the git program.
pub const GIT: &str = "git";
/// This links to the git directory, by the path that the verdict was about.
pub const REPOSITORY: &str = "repository";
/// Each line is the index, old id and new id of an update that must be a fast-forward.
pub const MUST_FAST_FORWARD: &str = "must-fast-forward";
/// This holds the `ContentChecks` as JSON, if any apply.
pub const CONTENT_CHECKS: &str = "content";
/// This holds the `KeepRequest` as JSON, if there is one.
pub const KEEP_REQUEST: &str = "keep";

// The hook writes these.

/// This empty file says that the push has passed every check.
pub const PASSED: &str = "passed";
/// Each line is the index of an update that is no fast-forward.
pub const REWOUND: &str = "rewound";
/// This holds the `ContentRefusal` as JSON.
pub const CONTENT_REFUSAL: &str = "content-refusal";
/// This holds the pusher's `ChangesUnderLock` as JSON, if there are any.
pub const OWN_CHANGES: &str = "own-changes";
/// This holds the `KeepOutcome` as JSON, if the push would lose a tip.
pub const KEEP_OUTCOME: &str = "keep-outcome";
/// Each line is the full name of a ref that git would delete whatever it held by then.
pub const UNCHECKED_DELETIONS: &str = "unchecked-deletions";
