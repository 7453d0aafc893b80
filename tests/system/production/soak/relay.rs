//! A network that fails after a given number of bytes.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use crate::harness::DEADLINE;

/// Runs `client` with an address that leads to `server` until `budget` bytes have passed in either
/// direction. Also says whether it came to that.
pub fn cutting<T>(server: SocketAddr, budget: usize, client: impl FnOnce(SocketAddr) -> T) -> (T, bool) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let (budget, is_done) = (&AtomicUsize::new(budget), &AtomicBool::new(false));
    let result = thread::scope(|scope| {
        scope.spawn(move || {
            for near in listener.incoming().flatten().take_while(|_| !is_done.load(SeqCst)) {
                let Ok(far) = TcpStream::connect(server) else { continue };
                let (near_too, far_too) = (near.try_clone().unwrap(), far.try_clone().unwrap());
                scope.spawn(move || pass_on(near, far, budget));
                scope.spawn(move || pass_on(far_too, near_too, budget));
            }
        });
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| client(address)));
        is_done.store(true, SeqCst);
        // Wakes the accepting thread.
        drop(TcpStream::connect(address));
        result
    });
    (result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)), budget.load(SeqCst) == 0)
}

fn pass_on(mut from: TcpStream, mut to: TcpStream, budget: &AtomicUsize) {
    from.set_read_timeout(Some(DEADLINE)).unwrap();
    to.set_write_timeout(Some(DEADLINE)).unwrap();
    let mut buffer = [0; 16384];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let left = budget.fetch_update(SeqCst, SeqCst, |left| Some(left.saturating_sub(count))).unwrap();
        if to.write_all(&buffer[..count.min(left)]).is_err() || left <= count {
            break;
        }
    }
    for stream in [from, to] {
        // The other direction's thread may have been first.
        let _ = stream.shutdown(Shutdown::Both);
    }
}
