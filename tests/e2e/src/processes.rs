//! What /proc says of the processes that a test has started.

use rustix::process::{Pid, Signal, kill_process};

use crate::{Running, eventually};

/// A process, by its id.
#[derive(Clone, Copy, Debug)]
pub struct Process(u32);

impl From<&Running> for Process {
    fn from(running: &Running) -> Self {
        Self(running.child.id())
    }
}

impl Process {
    fn field(self, name: &str) -> Option<String> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0)).ok()?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
        line.split_whitespace().next().map(String::from)
    }

    /// The processes whose parent it is.
    pub fn children(self) -> Vec<Process> {
        let entries = std::fs::read_dir("/proc").unwrap().flatten();
        let all = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Self));
        all.filter(|process| process.field("PPid") == Some(self.0.to_string()))
            .collect()
    }

    /// The most memory that it has held.
    pub fn peak_megabytes(self) -> u64 {
        self.field("VmHWM").unwrap().parse::<u64>().unwrap() >> 10
    }

    /// The time that it has run for, in user and system mode.
    pub fn cpu_ticks(self) -> u64 {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0)).unwrap();
        let times = stat
            .rsplit(") ")
            .next()
            .unwrap()
            .split(' ')
            .skip(11)
            .take(2);
        times.map(|ticks| ticks.parse::<u64>().unwrap()).sum()
    }

    /// The port of its IPv4 UDP socket.
    pub fn udp_port(self) -> u16 {
        let table = std::fs::read_to_string("/proc/net/udp").unwrap();
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", self.0)).unwrap();
        let open = descriptors.filter_map(|entry| entry.ok()?.path().read_link().ok());
        let open: Vec<_> = open.collect();
        let mut rows = table
            .lines()
            .map(|row| row.split_whitespace().collect::<Vec<_>>());
        let own = rows.find(|row| open.contains(&format!("socket:[{}]", row[9]).into()));
        u16::from_str_radix(own.unwrap()[1].split_once(':').unwrap().1, 16).unwrap()
    }

    /// Whether it has yet to end.
    pub fn is_running(self) -> bool {
        self.field("State").is_some_and(|state| state != "Z")
    }

    /// Whether a signal has suspended it.
    pub fn is_stopped(self) -> bool {
        self.field("State").is_some_and(|state| state == "T")
    }

    /// Sends it a signal.
    pub fn signal(self, signal: Signal) {
        kill_process(Pid::from_raw(self.0 as i32).unwrap(), signal).unwrap();
    }
}

/// Waits until each has ended.
#[track_caller]
pub fn all_end(processes: &[Process]) {
    assert!(!processes.is_empty());
    let ended = || {
        processes
            .iter()
            .all(|process| !process.is_running())
            .then_some(())
    };
    eventually("job processes to end", ended);
}
