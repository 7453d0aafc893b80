//! What a probe has found. Nothing in it varies between two runs on sites that behave alike.

use serde::Serialize;
use serde_json::json;
use std::io::{self, Write};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum ProbeCaller {
    Anonymous,
    MadeUp,
    User,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer {
    Yes,
    /// One of two requests got through.
    Partly,
    No,
    /// The server failed.
    Error,
    /// The upload link leads to another host, which is not contacted.
    Elsewhere,
}

impl Answer {
    /// Combines the answers to two requests that make one job.
    pub fn combine(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Yes, _) | (_, Self::Yes) => Self::Partly,
            _ => Self::Error,
        }
    }

    /// Ranks answers by how much the caller got.
    fn rank(self) -> u8 {
        match self {
            Self::Yes => 2,
            Self::Partly => 1,
            Self::No | Self::Error | Self::Elsewhere => 0,
        }
    }

    fn word(self) -> &'static str {
        match self {
            Self::Yes => "yes",
            Self::Partly => "partly",
            Self::No => "no",
            Self::Error => "error",
            Self::Elsewhere => "elsewhere",
        }
    }
}

#[derive(Clone, Copy, Serialize)]
pub struct Answers {
    pub read: Answer,
    pub dumb: Answer,
    pub push: Answer,
    pub lfs_upload: Answer,
    /// Whether the batch request was answered.
    #[serde(skip)]
    pub has_lfs: bool,
}

impl Answers {
    fn by_name(self) -> [(&'static str, Answer); 4] {
        [("read", self.read), ("dumb", self.dumb), ("push", self.push), ("lfs-upload", self.lfs_upload)]
    }

    fn gains_over(self, other: Self) -> Vec<&'static str> {
        let pairs = self.by_name().into_iter().zip(other.by_name());
        pairs
            .filter(|((_, ours), (_, theirs))| ours.rank() > theirs.rank())
            .map(|((name, _), _)| name)
            .collect()
    }
}

#[derive(Serialize)]
struct Row {
    repository: String,
    caller: ProbeCaller,
    #[serde(flatten)]
    answers: Answers,
}

#[derive(Default)]
pub struct ProbeReport {
    user: Option<String>,
    rows: Vec<Row>,
    /// This is `None` if no caller may send a large chunked request.
    pub chunked: Option<Result<(), String>>,
    problems: Vec<String>,
    warnings: Vec<String>,
    user_gains: bool,
}

impl ProbeReport {
    pub fn new(user: Option<&str>) -> Self {
        Self { user: user.map(Into::into), ..Self::default() }
    }

    pub fn add(&mut self, repository: String, mut rows: Vec<(ProbeCaller, Answers)>) {
        rows.sort_by_key(|(caller, _)| *caller);
        let Some(&(_, anonymous)) = rows.first() else { return };
        // Where anyone can upload, so can the others.
        let mut has_named_uploader = false;
        let is_lfs_on = rows.iter().any(|(_, answers)| answers.has_lfs);
        for (caller, answers) in rows {
            let (name, gains) = (self.name(caller), answers.gains_over(anonymous));
            self.user_gains |= caller == ProbeCaller::User && !gains.is_empty();
            if caller == ProbeCaller::MadeUp && !gains.is_empty() {
                let gains = gains.join(", ");
                self.problems
                    .push(format!("{repository}: a made-up password gets more than no login: {gains}"));
            }
            if answers.lfs_upload == Answer::Yes && answers.push.rank() == 0 && !has_named_uploader {
                has_named_uploader = true;
                self.problems.push(format!("{repository}: {name} can upload to LFS, but cannot push"));
            }
            if is_lfs_on && answers.push == Answer::Yes && answers.lfs_upload == Answer::No {
                self.warnings.push(format!("{repository}: {name} can push, but cannot upload to LFS"));
            }
            self.rows.push(Row { repository: repository.clone(), caller, answers });
        }
    }

    /// The made-up name may have no rights, but the name of somebody who has some would be taken too.
    pub fn add_unchecked_name(&mut self) {
        self.problems.push(
            "a made-up password is not refused with 401, so the site seems to believe any name; see WHO THE \
             CALLER IS in git-http-gate-config(5)"
                .into(),
        );
    }

    pub fn has_problems(&self) -> bool {
        !self.problems.is_empty()
    }

    fn name(&self, caller: ProbeCaller) -> String {
        match caller {
            ProbeCaller::Anonymous => "anonymous".into(),
            ProbeCaller::MadeUp => "made-up".into(),
            ProbeCaller::User => self.user.clone().unwrap_or_default(),
        }
    }

    pub fn print(&self, as_json: bool, out: &mut impl Write) -> io::Result<()> {
        let mut warnings = self.warnings.clone();
        if let Some(user) = self.user.as_ref().filter(|_| !self.user_gains) {
            warnings.push(format!("{user} gets no more than an anonymous caller; is the password taken?"));
        }
        let chunked = match &self.chunked {
            None => "untried",
            Some(Ok(())) => "yes",
            Some(Err(cause)) => {
                warnings.push(format!("pushes over 1 MiB will fail: to a chunked request of 3 MiB, {cause}"));
                "no"
            }
        };
        if as_json {
            let Self { user, rows, problems, .. } = self;
            let all = json!({
                "user": user, "access": rows, "chunked": chunked, "warnings": warnings, "problems": problems
            });
            return writeln!(out, "{all:#}");
        }
        for row in &self.rows {
            let answers = row.answers.by_name().map(|(name, answer)| format!("{name}={}", answer.word()));
            writeln!(out, "{} {}: {}", row.repository, self.name(row.caller), answers.join(" "))?;
        }
        writeln!(out, "large chunked request: {chunked}")?;
        for warning in warnings {
            writeln!(out, "warning: {warning}")?;
        }
        for problem in &self.problems {
            writeln!(out, "problem: {problem}")?;
        }
        Ok(())
    }
}
