//! Headless Chromium, driven over WebDriver. It can reach nothing but loopback.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::{env, fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::harness::http::Connection;
use crate::harness::{DEADLINE, Process, Request, Sandbox, is_root, wait_until};

/// How WebDriver spells these keys.
pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";

const FLAGS: [&str; 11] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1000,800",
];

pub struct Browser {
    address: SocketAddr,
    /// The path of the session's commands.
    session: String,
    pub downloads: PathBuf,
    _driver: Process,
}

impl Browser {
    /// One that has never been used, so it keeps no login.
    pub fn start(sandbox: &Sandbox) -> Self {
        let mut driver = Process::spawn(sandbox.command("chromedriver").arg("--port=0"));
        let port = |driver: &Process| {
            let stdout = driver.stdout();
            stdout.split_once("successfully on port ")?.1.split_once('.')?.0.parse::<u16>().ok()
        };
        driver.wait_for("listen", |driver| port(driver).is_some());
        let address = (Ipv4Addr::LOCALHOST, port(&driver).unwrap()).into();
        let downloads = sandbox.make_folder(sandbox.fresh_path("downloads"));
        let mut browser = Self { address, session: "/session".into(), downloads, _driver: driver };

        let mut flags = FLAGS.map(String::from).to_vec();
        flags.push(format!("--user-data-dir={}", sandbox.fresh_path("profile").display()));
        // Tests run as root in a container, where Chromium cannot make its own sandbox.
        flags.extend(is_root().then(|| "--no-sandbox".into()));
        let options = json!({
            "goog:chromeOptions": { "args": flags, "prefs": { "download.default_directory": browser.downloads } },
            "goog:loggingPrefs": { "browser": "WARNING" },
        });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": options } }));
        browser.session = format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    fn try_call(&self, method: &str, command: &str, body: Option<Value>) -> Result<Value, String> {
        let request = Request::new(method, &format!("{}{command}", self.session));
        let mut connection = Connection::open(self.address, "");
        connection.send(&request.body(body.map(|body| body.to_string()).unwrap_or_default()));
        // ChromeDriver keeps the connection open, so the reply ends where its JSON does.
        connection.stream.set_read_timeout(Some(3 * DEADLINE)).unwrap();
        let mut reply = BufReader::new(connection.stream);
        let head: Vec<_> =
            (&mut reply).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let mut values = serde_json::Deserializer::from_reader(reply).into_iter::<Value>();
        let value = values.next().unwrap().unwrap()["value"].take();
        if head[0].contains(" 200 ") { Ok(value) } else { Err(format!("{command}: {}", value["message"])) }
    }

    #[track_caller]
    fn post(&self, command: &str, body: Value) -> Value {
        self.try_call("POST", command, Some(body)).unwrap()
    }

    #[track_caller]
    fn get(&self, command: &str) -> String {
        self.try_call("GET", command, None).unwrap().as_str().unwrap().into()
    }

    fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.post("/goog/cdp/execute", json!({ "cmd": command, "params": parameters }))
    }

    #[track_caller]
    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    /// Opens `url`, and answers its challenge. A headless browser has no dialogue to type into.
    pub fn log_in(&self, url: &str, user: &str) {
        self.open(&url.replacen("://", &format!("://{user}:{user}pw@"), 1));
    }

    pub fn reload(&self) {
        self.post("/refresh", json!({}));
    }

    pub fn url(&self) -> String {
        self.get("/url")
    }

    pub fn title(&self) -> String {
        self.get("/title")
    }

    /// Each is the path of an element's commands. `=Text` selects links by their text.
    fn elements(&self, selector: &str) -> Vec<String> {
        let (using, value) =
            selector.strip_prefix('=').map_or(("css selector", selector), |t| ("link text", t));
        let found = self.post("/elements", json!({ "using": using, "value": value }));
        found.as_array().unwrap().iter().map(element_path).collect()
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        let first = self.elements(selector).into_iter().next();
        first.unwrap_or_else(|| panic!("no {selector:?} in {}", self.get("/source")))
    }

    pub fn has(&self, selector: &str) -> bool {
        !self.elements(selector).is_empty()
    }

    /// As it is shown.
    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        self.get(&(self.element(selector) + "/text"))
    }

    pub fn texts(&self, selector: &str) -> Vec<String> {
        self.elements(selector).into_iter().map(|element| self.get(&(element + "/text"))).collect()
    }

    #[track_caller]
    pub fn property(&self, selector: &str, name: &str) -> Value {
        self.try_call("GET", &format!("{}/property/{name}", self.element(selector)), None).unwrap()
    }

    #[track_caller]
    pub fn style(&self, selector: &str, name: &str) -> String {
        self.get(&format!("{}/css/{name}", self.element(selector)))
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.post(&(self.element(selector) + "/click"), json!({}));
    }

    /// Clicks, and waits for the next page.
    #[track_caller]
    pub fn follow(&self, selector: &str) {
        self.leave_by(|| self.click(selector));
    }

    #[track_caller]
    pub fn leave_by(&self, step: impl FnOnce()) {
        let page = self.element("html");
        step();
        wait_until("the next page is there", || self.try_call("GET", &format!("{page}/name"), None).is_err());
    }

    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        let element = self.element(selector);
        self.post(&format!("{element}/clear"), json!({}));
        self.post(&format!("{element}/value"), json!({ "text": text }));
    }

    /// Types at whatever has the focus.
    pub fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|way| json!({ "type": way, "value": key })));
        let keyboard = json!({ "type": "key", "id": "keyboard", "actions": strokes.collect::<Vec<_>>() });
        self.post("/actions", json!({ "actions": [keyboard] }));
    }

    /// What a screen reader calls the element that has the focus.
    pub fn focused(&self) -> String {
        let element = element_path(&self.try_call("GET", "/element/active", None).unwrap());
        self.get(&(element + "/computedlabel"))
    }

    /// The result of a function's body, which may be a promise.
    pub fn run(&self, script: &str, arguments: Value) -> Result<Value, String> {
        self.try_call("POST", "/execute/sync", Some(json!({ "script": script, "args": arguments })))
    }

    /// The console's errors and warnings since the last call, such as a file that was refused or missing.
    pub fn complaints(&self) -> String {
        let entries = self.post("/se/log", json!({ "type": "browser" }));
        entries.as_array().unwrap().iter().map(|entry| format!("{}\n", entry["message"])).collect()
    }

    pub fn resize(&self, width: u32, height: u32) {
        let metrics =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500 });
        self.devtools("Emulation.setDeviceMetricsOverride", metrics);
    }

    /// `light` or `dark`.
    pub fn prefer(&self, scheme: &str) {
        let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
        self.devtools("Emulation.setEmulatedMedia", json!({ "features": features }));
    }

    /// Saves a picture for people to look at, if `$SCREENSHOTS` names a folder for it.
    pub fn photograph(&self, name: &str) {
        if let Some(folder) = env::var_os("SCREENSHOTS") {
            let picture = BASE64_STANDARD.decode(self.get("/screenshot")).unwrap();
            fs::write(PathBuf::from(folder).join(format!("{name}.png")), picture).unwrap();
        }
    }
}

fn element_path(reference: &Value) -> String {
    format!("/element/{}", reference.as_object().unwrap().values().next().unwrap().as_str().unwrap())
}

impl Drop for Browser {
    fn drop(&mut self) {
        // A second panic would abort all tests. The sandbox ends what is left.
        if !thread::panicking() {
            self.try_call("DELETE", "", None).unwrap();
        }
    }
}
