//! A bound on how much of one kind of work runs at once, with a bounded, fair queue before it.

use super::wait::{lock, notified};
use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

/// The limits come with each call, so that a changed configuration applies at once.
#[derive(Clone, Copy, Debug)]
pub struct QueueLimits {
    pub running: usize,
    pub waiting: usize,
    pub timeout: Duration,
}

#[derive(Clone, Default)]
pub struct Slots(Arc<(Mutex<State>, Condvar)>);

#[derive(Default)]
struct State {
    running: usize,
    queue: VecDeque<u64>,
    last_ticket: u64,
}

/// The right to run, until dropped.
pub struct Slot(Slots);

impl Slots {
    /// Waits for a slot. Returns `None` if the queue is full, the wait is too long, or `given_up`
    /// says so.
    pub fn take(&self, bounds: QueueLimits, mut given_up: impl FnMut() -> bool) -> Option<Slot> {
        let (state, signal) = &*self.0;
        let mut state = lock(state);
        if !state.queue.is_empty() || state.running >= bounds.running {
            if state.queue.len() >= bounds.waiting {
                return None;
            }
            state.last_ticket += 1;
            let (ticket, start) = (state.last_ticket, Instant::now());
            state.queue.push_back(ticket);
            let has_turn =
                |state: &State| state.queue.front() == Some(&ticket) && state.running < bounds.running;
            while !has_turn(&state) && start.elapsed() < bounds.timeout && !given_up() {
                state = notified(signal, state);
            }
            let served = has_turn(&state) && !given_up();
            state.queue.retain(|waiting| *waiting != ticket);
            signal.notify_all();
            if !served {
                return None;
            }
        }
        state.running += 1;
        Some(Slot(self.clone()))
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let (state, signal) = &*self.0.0;
        let mut state = lock(state);
        state.running -= 1;
        if !state.queue.is_empty() {
            signal.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_past_the_bound_waits_or_is_refused() {
        let slots = Slots::default();
        let bounds = QueueLimits { running: 1, waiting: 1, timeout: Duration::from_secs(60) };
        let first = slots.take(bounds, || false).unwrap();
        assert!(slots.take(QueueLimits { waiting: 0, ..bounds }, || false).is_none());
        assert!(slots.take(QueueLimits { timeout: Duration::ZERO, ..bounds }, || false).is_none());
        assert!(slots.take(bounds, || true).is_none());
        std::thread::scope(|scope| {
            let second = scope.spawn(|| slots.take(bounds, || false).is_some());
            drop(first);
            assert!(second.join().unwrap());
        });
    }
}
