//! The audit log: who did what, as one JSON object a line.
//!
//! An [`AuditLog`] knows the caller and the repository, and adds them to each [`Event`] that it
//! records. [`refusal`] decides which failures are recorded, and [`file`] does the appending.

mod file;
mod refusal;

use crate::base::log::sanitize_line;
use crate::config::Config;
use crate::identity::{Caller, Via};
use crate::request::variables::Variables;
use anyhow::Result;
use bstr::ByteSlice;
use serde_json::Value;
use std::fs::File;
use std::time::SystemTime;

/// A longer name or reason is cut off. No ref is longer.
const MAX_TEXT_BYTES: usize = 4096;

/// What one request or command writes to the log. Where there is no log, it does nothing.
pub struct AuditLog<'a> {
    config: &'a Config,
    user: Value,
    via: Value,
    address: Value,
    protocol: &'static str,
    id: String,
    repository: Value,
    /// [`Self::reserve`] opens this, for the case that the log cannot be opened later.
    opened_ahead: Option<File>,
}

pub struct Event {
    name: &'static str,
    result: &'static str,
    /// Each value is JSON text.
    details: Vec<(&'static str, String)>,
    is_durable: bool,
}

/// Makes a JSON string of bytes that may come from a client.
pub fn text(bytes: impl AsRef<[u8]>) -> Value {
    let bytes = bytes.as_ref();
    bytes[..bytes.len().min(MAX_TEXT_BYTES)].to_str_lossy().into()
}

/// Returns the account of this machine that runs a command.
pub fn administrator() -> String {
    let variables = Variables::inherited();
    let name = ["SUDO_USER", "LOGNAME", "USER"].iter().find_map(|name| variables.non_empty(name));
    name.map_or_else(|| format!("#{}", rustix::process::getuid().as_raw()), sanitize_line)
}

impl Event {
    /// Describes a change. Its line is on the disk before anyone is told of the change.
    pub fn new(name: &'static str) -> Self {
        Self { name, result: "ok", details: Vec::new(), is_durable: true }
    }

    /// Describes something that changed nothing. Its line is not synced, since a stranger may cause
    /// it again and again.
    pub fn routine(name: &'static str) -> Self {
        Self { is_durable: false, ..Self::new(name) }
    }

    pub fn result(self, result: &'static str) -> Self {
        Self { result, ..self }
    }

    pub fn with(self, name: &'static str, value: impl AsRef<[u8]>) -> Self {
        self.with_json(name, text(value))
    }

    pub fn with_json(mut self, name: &'static str, value: impl Into<Value>) -> Self {
        self.details.push((name, value.into().to_string()));
        self
    }

    /// Holds one item at a time as a [`Value`], which is many times the size of its text.
    pub fn with_list(mut self, name: &'static str, items: impl Iterator<Item = Value>) -> Self {
        let items: Vec<String> = items.map(|item| item.to_string()).collect();
        self.details.push((name, format!("[{}]", items.join(","))));
        self
    }
}

impl<'a> AuditLog<'a> {
    /// The caller is not known yet; [`Self::by`] adds them.
    pub fn of_request(config: &'a Config, variables: &Variables, id: &str) -> Self {
        Self {
            config,
            user: Value::Null,
            via: Value::Null,
            address: variables.non_empty("REMOTE_ADDR").map(text).into(),
            protocol: if variables.is_of_web() { "http" } else { "ssh" },
            id: id.into(),
            repository: Value::Null,
            opened_ahead: None,
        }
    }

    pub fn of_command(config: &'a Config) -> Self {
        let variables = Variables::inherited();
        Self {
            user: administrator().into(),
            via: "command".into(),
            address: Value::Null,
            protocol: "command",
            ..Self::of_request(config, &variables, &hex::encode(crate::base::os::random::<8>()))
        }
    }

    pub fn by(self, caller: &Caller) -> Self {
        self.by_name(caller.name(), caller.name().map(|_| &caller.via))
    }

    pub fn by_name(self, user: Option<&[u8]>, via: Option<&Via>) -> Self {
        Self { user: user.map(text).into(), via: via.map(|via| text(via.to_string())).into(), ..self }
    }

    pub fn about(self, repository: &[u8]) -> Self {
        Self { repository: text(repository), ..self }
    }

    pub fn is_on(&self) -> bool {
        self.config.audit.is_some()
    }

    /// Opens the log now, and sets room aside, for a change that must not happen unless it can be recorded.
    /// `detail_bytes` is about what its entry may take beyond a usual one.
    pub fn reserve(&mut self, detail_bytes: u64) -> Result<()> {
        let Some(path) = &self.config.audit else { return Ok(()) };
        let log = file::open(path, self.config)?;
        file::make_room(&log, path, detail_bytes)?;
        self.opened_ahead = Some(log);
        Ok(())
    }

    pub fn record(&self, event: Event) -> Result<()> {
        let Some(path) = &self.config.audit else { return Ok(()) };
        let line = self.line(&event);
        // The name is looked up each time, so that a rotation needs no signal.
        match (file::open(path, self.config), &self.opened_ahead) {
            (Ok(log), _) => file::append(&log, path, &line, event.is_durable),
            (Err(_), Some(log)) => file::append(log, path, &line, event.is_durable),
            (Err(error), None) => Err(error),
        }
    }

    fn line(&self, event: &Event) -> String {
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        let common = [
            ("version", 1.into()),
            ("time", time.into()),
            ("event", event.name.into()),
            ("user", self.user.clone()),
            ("via", self.via.clone()),
            ("address", self.address.clone()),
            ("protocol", self.protocol.into()),
            ("repository", self.repository.clone()),
            ("id", self.id.as_str().into()),
            ("result", event.result.into()),
        ];
        let common = common.map(|(name, value): (_, Value)| (name, value.to_string()));
        let fields = common.iter().chain(&event.details).map(|(name, value)| format!("\"{name}\":{value}"));
        format!("{{{}}}\n", escape_invisible(&fields.collect::<Vec<_>>().join(",")))
    }
}

/// Escapes characters that JSON allows in a string, but that terminals obey or some readers take
/// for a line's end.
fn escape_invisible(json: &str) -> String {
    let mut safe = String::with_capacity(json.len());
    for c in json.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe += &format!("\\u{:04x}", u32::from(c));
        } else {
            safe.push(c);
        }
    }
    safe
}
