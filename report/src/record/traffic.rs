//! Turns the totals at each end of a link into traffic from senders to receivers.

use occrun_proto::observe::EndTotals;

use crate::subject::Party;

/// The names that a node gives to the links between the program and the launcher.
const CONSOLE_LINKS: [&str; 5] = ["keyboard", "screen", "error", "fs", "ts"];

/// The totals of one link, from one sender to one receiver.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) messages: u64,
    pub(crate) bytes: u64,
    pub(crate) output_blocked_ns: u64,
    pub(crate) input_blocked_ns: u64,
    /// Where its sender outputs, or else where its receiver inputs.
    pub(crate) site: Option<u32>,
}

/// A link that some node may still report on.
#[derive(Default)]
pub(super) struct OpenLink {
    pub(super) name: String,
    pub(super) ends: Vec<EndTotals>,
    /// When the launcher heard that it is no longer in use.
    pub(super) retired: Option<u64>,
}

impl OpenLink {
    /// Who sent how much to whom. Several processors may have held one end in turn: bytes arrive in
    /// the order that they were sent, so the byte counts pair senders with receivers.
    pub(super) fn routes(&self) -> Vec<(Party, Party, Traffic)> {
        let is_console = CONSOLE_LINKS.contains(&self.name.as_str());
        let side = |output: bool| {
            let ends = self.ends.iter().filter(|end| end.output == output);
            let mut ends: Vec<_> = ends.map(|end| (Party::from(end.processor), *end)).collect();
            if ends.is_empty() && is_console {
                ends.push((Party::Console, EndTotals::default()));
            } else if ends.is_empty() {
                ends.push((Party::Unplaced, EndTotals::default()));
            }
            ends
        };
        let (senders, receivers) = (side(true), side(false));
        let (mut sender, mut receiver, mut routes) = (0, 0, Vec::new());
        let (mut sent, mut received) = (senders[0].1, receivers[0].1);
        loop {
            let (more_senders, more_receivers) =
                (sender + 1 < senders.len(), receiver + 1 < receivers.len());
            let sender_ends = !more_receivers || (more_senders && sent.bytes <= received.bytes);
            let receiver_ends = !more_senders || (more_receivers && received.bytes <= sent.bytes);
            let bytes = match senders[sender].0 {
                Party::Console => received.bytes,
                _ if sender_ends => sent.bytes,
                _ => received.bytes.min(sent.bytes),
            };
            let out = split_off(&mut sent, bytes, sender_ends);
            let into = split_off(&mut received, bytes, receiver_ends);
            let traffic = Traffic {
                messages: match senders[sender].0 {
                    Party::Console => into.count,
                    _ => out.count,
                },
                bytes,
                output_blocked_ns: out.blocked_ns,
                input_blocked_ns: into.blocked_ns,
                site: out.site.or(into.site),
            };
            routes.push((senders[sender].0, receivers[receiver].0, traffic));
            if !more_senders && !more_receivers {
                return routes;
            }
            if sender_ends && more_senders {
                sender += 1;
                sent = senders[sender].1;
            }
            if receiver_ends && more_receivers {
                receiver += 1;
                received = receivers[receiver].1;
            }
        }
    }
}

/// Takes from an end's totals the part that goes with so many of its bytes, or all that is left.
fn split_off(end: &mut EndTotals, bytes: u64, all: bool) -> EndTotals {
    if all {
        return std::mem::take(end);
    }
    let bytes = bytes.min(end.bytes);
    let part = |whole: u64| u128::from(whole) * u128::from(bytes) / u128::from(end.bytes.max(1));
    let (count, blocked_ns) = (part(end.count) as u64, part(end.blocked_ns) as u64);
    end.count -= count;
    end.blocked_ns -= blocked_ns;
    end.bytes -= bytes;
    EndTotals {
        count,
        blocked_ns,
        ..*end
    }
}

/// Totals are held far below overflow, so that no node's figures can make a later sum overflow.
pub(super) fn add(total: &mut u64, more: u64) {
    *total = total.saturating_add(more).min(1 << 56);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn routes(name: &str, ends: &[(i32, bool, u64)]) -> Vec<(String, String, u64)> {
        let end = |&(processor, output, count): &(i32, bool, u64)| EndTotals {
            processor: Some(processor),
            output,
            count,
            bytes: 4 * count,
            ..EndTotals::default()
        };
        let link = OpenLink {
            name: name.into(),
            ends: ends.iter().map(end).collect(),
            retired: None,
        };
        let text = |(from, to, traffic): (Party, Party, Traffic)| {
            (from.to_string(), to.to_string(), traffic.messages)
        };
        link.routes().into_iter().map(text).collect()
    }

    #[test]
    fn traffic_follows_ends_that_change_hands() {
        let route = |from: &str, to: &str, messages| (from.to_owned(), to.to_owned(), messages);
        let ends = [(1, true, 5), (2, true, 5), (3, false, 2), (4, false, 8)];
        let expected = [route("1", "3", 2), route("1", "4", 3), route("2", "4", 5)];
        assert_eq!(routes("c", &ends), expected);
        assert_eq!(routes("c", &[(1, true, 0)]), [route("1", "unplaced", 0)]);
        let typed = routes("keyboard", &[(1, false, 2), (2, false, 3)]);
        assert_eq!(typed, [route("console", "1", 2), route("console", "2", 3)]);
    }
}
