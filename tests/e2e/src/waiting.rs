//! Waiting, with a bound on how long.

use std::time::{Duration, Instant};

/// Generous, because the machine may be loaded. It only turns a hang into a failure.
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// Polls until `condition` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut condition: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = condition() {
            return value;
        }
        assert!(start.elapsed() < TIME_LIMIT, "gave up waiting for {what}");
        std::thread::sleep(
            Duration::from_millis(2) + start.elapsed().min(Duration::from_secs(1)) / 50,
        );
    }
}
