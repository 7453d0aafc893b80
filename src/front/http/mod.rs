//! `serve`, which speaks plain HTTP with no web server in front.
//!
//! Start at [`run`]. Hyper parses each request, [`variables`] describes it as a web server would,
//! and the gate handles it on a blocking thread, which reaches hyper through a [`bridge`].

mod bridge;
mod variables;

use super::daemon::{self, Daemon};
use super::listen::{bind_tcp, parse_network};
use super::server_state::ServerState;
use super::{handover, hyper_server};
use crate::base::folder::entries;
use crate::base::metrics::CONNECTIONS;
use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::base::wait::TICK;
use crate::config::{Config, INIT_FILE, INIT_MARK};
use crate::repository;
use crate::request::{self, variables::Variables};
use crate::web;
use anyhow::{Context, ensure};
use bridge::{Bridge, ReplyBody};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Method, Request, Response};
use ipnet::IpNet;
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use variables::ConnectionAddresses;

/// The greeting prints a clone command for at most this many repositories.
const MAX_CLONE_COMMANDS: usize = 10;
/// A search of the root at the start ends after this many.
const MAX_ENTRIES: usize = 10_000;
const ESCAPED_IN_COMMAND: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'#')
    .add(b'%')
    .add(b'?')
    .add(b'\'')
    .add(b'"')
    .add(b'$')
    .add(b';')
    .add(b'&')
    .add(b'`');

#[derive(clap::Args)]
pub struct Options {
    /// The folder of repositories [default: `root` in the configuration, else the current folder]
    root: Option<PathBuf>,
    /// The address to listen on
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Believe X-Forwarded-For and X-Forwarded-Proto from this address or network; may be repeated
    #[arg(long, value_name = "NETWORK", value_parser = parse_network)]
    trust_proxy: Vec<IpNet>,
    /// Show the repositories to browsers too, as `web.enabled` does
    #[arg(long)]
    web: bool,
    #[command(flatten)]
    daemon: daemon::Options,
}

struct HttpServer {
    state: Arc<ServerState>,
    /// This is `None` if the configuration chooses the root.
    root: Option<PathBuf>,
    proxies: Vec<IpNet>,
    /// This is set by `--web`.
    has_pages: bool,
}

pub fn run(config_file: Option<PathBuf>, options: Options) -> anyhow::Result<()> {
    let (handed_over, inherited) = handover::receive()?;
    let daemon = Daemon::start(config_file, &options.daemon, inherited)?;
    let state = Arc::clone(&daemon.state);
    let config = state.gate.config(&state.variables)?;
    let configured = request::root(&state.variables, &config);
    let root = std::path::absolute(
        options.root.as_ref().or(configured.as_ref()).map_or(".".as_ref(), PathBuf::as_path),
    )?;
    ensure!(root.is_dir(), "{} is not a folder", root.display());
    if config.file.is_none() {
        refuse_private_site(&root)?;
    }

    let listener = match handed_over {
        Some(socket) => socket.into(),
        None => bind_tcp(&options.listen).context("choose another address with --listen HOST:PORT")?,
    };
    let url = format!("http://{}/", listener.local_addr()?);
    let has_pages = options.web || web::is_on(&state.variables, &config);
    let http_server = HttpServer {
        state,
        root: (options.root.is_some() || configured.is_none()).then(|| root.clone()),
        proxies: options.trust_proxy,
        has_pages: options.web,
    };
    let socket = listener.try_clone()?.into();
    let stop = hyper_server::spawn(listener, async move |listener| {
        Arc::new(http_server).accept_all(listener).await
    })?;
    // Nobody may be reading stdout, which is no reason to stop.
    let _ = std::io::stdout().write_all(greeting(&root, &url, &config, has_pages).as_bytes());
    tracing::info!("listening on {url}");
    daemon.run(socket, |_| drop(stop));
    Ok(())
}

/// Without its configuration, a site that `init` has made would be open to anyone. This looks above
/// `root` and one level below it, where `init site` puts one.
fn refuse_private_site(root: &Path) -> anyhow::Result<()> {
    let root = root.canonicalize()?;
    let below = entries(&root).into_iter().flatten().flatten().take(MAX_ENTRIES).map(|entry| entry.path());
    for folder in root.ancestors().map(PathBuf::from).chain(below) {
        let file = folder.join(INIT_FILE);
        ensure!(
            !read_bounded(&file, MAX_FILE).is_ok_and(|text| text.starts_with(INIT_MARK.as_bytes())),
            "this would open the private site in {} to anyone; serve another folder, or that site with \
             `git-http-gate serve --config {}`",
            folder.display(),
            file.display()
        );
    }
    Ok(())
}

fn greeting(root: &Path, url: &str, config: &Config, has_pages: bool) -> String {
    let mut text = format!("Serving {} at {url}\n", root.display());
    let found = repository::survey(root, MAX_CLONE_COMMANDS, MAX_ENTRIES);
    for (path, _) in &found {
        text += &format!(
            "  git clone {url}{}\n",
            percent_encode(path.as_os_str().as_bytes(), ESCAPED_IN_COMMAND)
        );
    }
    if found.is_empty() {
        text += &format!(
            "There is no repository yet. Make one with: git init --bare {}\n",
            root.join("app.git").display()
        );
    }
    if has_pages {
        text += &format!("Open {url} in a browser to see the repositories.\n");
    }
    if !config.auth.has_logins() && config.acl.is_none() {
        text +=
            "To allow pushes, add logins (see git-http-gate(1)) or set http.receivepack in a repository.\n";
    }
    text
}

impl HttpServer {
    async fn accept_all(self: Arc<Self>, listener: TcpListener) {
        loop {
            while CONNECTIONS.get() >= self.state.limits().connections.get() as u64 {
                tokio::time::sleep(TICK).await;
            }
            let (stream, peer) = hyper_server::accept(&listener).await;
            let (counted, limits, socket) =
                (Arc::new(CONNECTIONS.count()), self.state.limits(), stream.inner());
            // The kernel ends a connection whose peer takes nothing for this long; hyper would wait for ever.
            let timeout = limits.idle_time.0.as_millis().try_into().unwrap_or(i32::MAX).unsigned_abs();
            let _ = rustix::net::sockopt::set_tcp_user_timeout(socket, timeout);
            let Ok(server) = socket.set_nodelay(true).and_then(|()| socket.local_addr()) else { continue };

            let http_server = Arc::clone(&self);
            let service = service_fn(move |request| {
                // A request that outlives its connection still counts against the bound.
                Arc::clone(&http_server).answer(
                    request,
                    ConnectionAddresses { server, peer },
                    limits.idle_time.0,
                    Arc::clone(&counted),
                )
            });
            tokio::spawn(hyper_server::protocol(limits.head_time()).serve_connection(stream, service));
        }
    }

    async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
        addresses: ConnectionAddresses,
        timeout: Duration,
        counted: impl Send + 'static,
    ) -> Result<Response<ReplyBody>, oneshot::error::RecvError> {
        let (head, body) = request.into_parts();
        let busy = Arc::new(self.state.busy());
        let (mut bridge, response) = Bridge::new(body, head.method != Method::HEAD, Arc::clone(&busy));
        let state = Arc::clone(&self.state);
        tokio::task::spawn_blocking(move || {
            let _held = (busy, counted);
            let mut variables = self.server_variables();
            variables::add_request(&head, addresses, &self.proxies, &mut variables);
            if !self.state.gate.handle(&variables, &mut bridge).outcome.broken {
                bridge.finish(timeout);
            }
        });
        let mut response = response.await?;
        if state.is_stopping() {
            response
                .headers_mut()
                .insert(hyper::header::CONNECTION, hyper::header::HeaderValue::from_static("close"));
        }
        Ok(response)
    }

    /// Returns the variables that a web server's configuration would set.
    fn server_variables(&self) -> Variables {
        let mut variables = self.state.variables.clone();
        if let Some(root) = &self.root {
            variables.set("GIT_PROJECT_ROOT", root.as_os_str().as_bytes());
        }
        if self.has_pages {
            variables.set(web::VARIABLE, "1");
        }
        if self.state.gate.config(&variables).is_ok_and(|config| config.export_all != Some(false)) {
            variables.set("GIT_HTTP_EXPORT_ALL", "1");
        }
        variables
    }
}
