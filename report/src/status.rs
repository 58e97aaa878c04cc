//! The text of the status line that a long run shows on a terminal.

use std::time::Duration;

use crate::record::Record;
use crate::words;

/// A shorter run shows no status.
const LONG_RUN: Duration = Duration::from_secs(2);

/// The message rate is an average over at most this many nanoseconds.
const RATE_WINDOW_NS: u64 = 16_000_000_000;

/// Makes one status after another, and keeps what the message rate is measured from.
#[derive(Debug, Default)]
pub struct Status {
    /// A recent time, and how many messages there had been by then.
    since: u64,
    messages: u64,
}

impl Status {
    /// None while the run is young, is stopping, or waits for somebody to type at a terminal.
    pub fn text(&mut self, record: &Record, now: u64, input_is_terminal: bool) -> Option<String> {
        let elapsed = Duration::from_nanos(now.saturating_sub(record.milestones.started?));
        let window = now.saturating_sub(self.since);
        let rate = words::share(record.messages - self.messages, window) * 1e9;
        if elapsed < LONG_RUN / 2 || window > RATE_WINDOW_NS {
            (self.since, self.messages) = (now, record.messages);
        }
        let is_typing = record.awaits_keyboard && input_is_terminal;
        if elapsed < LONG_RUN || is_typing || record.milestones.stopping.is_some() {
            return None;
        }
        let (seconds, nodes) = (elapsed.as_secs(), &record.subject.nodes);
        let threads = nodes.iter().map(|node| u64::from(node.threads)).sum();
        let busy: f64 = record.nodes.iter().map(|node| node.busy_cores).sum();
        let mut text = format!(
            "occrun: running {}:{:02} on {}, {:.1} of {} busy",
            seconds / 60,
            seconds % 60,
            words::counted(nodes.len() as u64, "node"),
            busy.min(threads as f64),
            words::counted(threads, "thread"),
        );
        if record.messages > 0 {
            text += &format!(", {}/s", words::counted(rate as u64, "message"));
        }
        Some(text)
    }
}

#[cfg(test)]
mod tests {
    use occrun_proto::job::NodeId;

    use super::*;
    use crate::subject::{NodeEntry, Subject};

    #[test]
    fn only_a_long_run_that_is_not_waiting_for_the_user_has_a_status() {
        const SECOND: u64 = 1_000_000_000;
        let (mut record, mut status) = (Record::new(Subject::default()), Status::default());
        record.set_nodes(vec![NodeEntry {
            name: "a".into(),
            threads: 2,
            reach: None,
        }]);
        record.started(SECOND);
        assert_eq!(status.text(&record, 2 * SECOND, true), None);
        record.set_awaits_keyboard(true);
        assert_eq!(status.text(&record, 62 * SECOND, true), None);
        let text = status.text(&record, 62 * SECOND, false).unwrap();
        assert_eq!(
            text,
            "occrun: running 1:01 on 1 node, 0.0 of 2 threads busy"
        );
        record.stopping(NodeId(0), 63 * SECOND);
        assert_eq!(status.text(&record, 63 * SECOND, false), None);
    }
}
