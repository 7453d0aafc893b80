//! Deadlines, and running the cases of one test side by side.

use std::fmt::Debug;
use std::thread;
use std::time::{Duration, Instant};

/// How long any one step may take. It only turns a hang into a failure, so it is generous.
pub const DEADLINE: Duration = Duration::from_secs(45);

#[must_use]
pub fn holds_within(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > limit {
            return false;
        }
        // Quick steps are noticed quickly, and slow ones are not slowed by the polling.
        thread::sleep((start.elapsed() / 10).clamp(Duration::from_millis(1), Duration::from_millis(50)));
    }
    true
}

#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(holds_within(DEADLINE, condition), "timed out waiting until {what}");
}

/// Tells `story` for every case, each in a thread named after it, and names all that failed.
#[track_caller]
pub fn at_once<T: Debug + Send>(cases: impl IntoIterator<Item = T>, story: impl Fn(T) + Sync) {
    let failed: Vec<String> = thread::scope(|scope| {
        let start = |case: T| {
            let (name, story) = (format!("{case:?}"), &story);
            let thread = thread::Builder::new().name(name.clone());
            (name, thread.spawn_scoped(scope, move || story(case)).unwrap())
        };
        let running: Vec<_> = cases.into_iter().map(start).collect();
        assert!(!running.is_empty(), "there are no cases");
        running.into_iter().filter_map(|(name, thread)| thread.join().is_err().then_some(name)).collect()
    });
    assert!(failed.is_empty(), "failed for {}", failed.join(", "));
}
