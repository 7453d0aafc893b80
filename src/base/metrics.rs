//! Counters for Prometheus. Labels come from fixed sets, never from a request.

use super::wait::lock;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

pub static RECEIVED_BYTES: Metric = Metric::new();
pub static SENT_BYTES: Metric = Metric::new();
pub static CONNECTIONS: Metric = Metric::new();
pub static RUNNING_GITS: Metric = Metric::new();
pub static CACHE_HITS: Metric = Metric::new();
pub static CACHE_MISSES: Metric = Metric::new();
pub static CACHED_LISTING_BYTES: Metric = Metric::new();
/// This counts the packs of all processes that share the folder, as this one last saw it.
pub static CACHED_PACK_BYTES: Metric = Metric::new();
pub static FAILED_LOGINS: Metric = Metric::new();

static METRICS: [(&str, &Metric, &str); 7] = [
    ("received_bytes_total", &RECEIVED_BYTES, "Bytes of request bodies."),
    ("sent_bytes_total", &SENT_BYTES, "Bytes of reply bodies."),
    ("connections", &CONNECTIONS, "Open connections."),
    ("running_gits", &RUNNING_GITS, "Git processes and push policies running now."),
    ("cache_hits_total", &CACHE_HITS, "Listings and packs from the cache or another request's git."),
    ("cache_misses_total", &CACHE_MISSES, "Cacheable listings and packs that git had to make."),
    ("failed_logins_total", &FAILED_LOGINS, "Wrong passwords and tokens."),
];

/// These are seconds, and range from a cached reply to a long clone.
const BUCKETS: [f64; 9] = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0, 600.0];

static SERVICES: Mutex<BTreeMap<&'static str, Requests>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Default)]
struct Requests {
    by_status: BTreeMap<u16, u64>,
    within: [u64; BUCKETS.len()],
    seconds: f64,
}

pub struct Metric(AtomicU64);

/// Counts as one in a gauge for as long as it lives.
pub struct GaugeGuard(&'static Metric);

impl Metric {
    const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    pub fn subtract(&self, amount: u64) {
        self.0.fetch_sub(amount, Relaxed);
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn count(&'static self) -> GaugeGuard {
        self.add(1);
        GaugeGuard(self)
    }
}

impl Drop for GaugeGuard {
    fn drop(&mut self) {
        self.0.subtract(1);
    }
}

pub fn record_request(service: &'static str, status: u16, time: Duration) {
    let mut services = lock(&SERVICES);
    let requests = services.entry(service).or_default();
    *requests.by_status.entry(status).or_default() += 1;
    requests.seconds += time.as_secs_f64();
    for (count, bound) in requests.within.iter_mut().zip(BUCKETS) {
        *count += u64::from(time.as_secs_f64() <= bound);
    }
}

/// Returns all metrics in Prometheus's text format.
pub fn render() -> String {
    let services = lock(&SERVICES).clone();
    let mut page = String::new();
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<String>| {
        let name = format!("git_http_gate_{name}");
        let _ = writeln!(page, "# HELP {name} {help}\n# TYPE {name} {kind}");
        page.extend(samples.iter().map(|sample| format!("{name}{sample}\n")));
    };

    let (mut counts, mut times) = (Vec::new(), Vec::new());
    for (service, requests) in &services {
        let label = format!("service=\"{service}\"");
        for (status, count) in &requests.by_status {
            counts.push(format!("{{{label},status=\"{status}\"}} {count}"));
        }
        for (bound, count) in BUCKETS.iter().zip(requests.within) {
            times.push(format!("_bucket{{{label},le=\"{bound}\"}} {count}"));
        }
        let total: u64 = requests.by_status.values().sum();
        times.push(format!("_bucket{{{label},le=\"+Inf\"}} {total}"));
        times.push(format!("_sum{{{label}}} {}", requests.seconds));
        times.push(format!("_count{{{label}}} {total}"));
    }
    family("requests_total", "counter", "Requests answered.", counts);
    family("request_duration_seconds", "histogram", "Time until a reply's last byte.", times);
    for (name, metric, help) in &METRICS {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        family(name, kind, help, vec![format!(" {}", metric.get())]);
    }
    let cached = CACHED_LISTING_BYTES.get() + CACHED_PACK_BYTES.get();
    family("cache_bytes", "gauge", "Size of the cache, in memory and on disk.", vec![format!(" {cached}")]);
    page
}
