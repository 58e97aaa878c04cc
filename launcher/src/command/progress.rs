//! What the user sees while other machines are being started.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::exit::say;
use crate::cluster::Member;
use crate::{Cluster, Event};

/// One line on a terminal. It is drawn only when it changes, so that it leaves ssh's prompts alone.
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn new(cluster: &Cluster) -> Self {
        if cluster.members.iter().all(Member::is_local) {
            return Self(ProgressBar::hidden());
        }
        let style = ProgressStyle::with_template("starting nodes {bar:20} {pos}/{len} {wide_msg}");
        let bar = ProgressBar::new(cluster.members.len() as u64)
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear);
        Self(bar)
    }

    pub(super) fn show(&self, event: Event<'_>) {
        match event {
            Event::Connecting { done, .. } => self.0.set_position(done as u64),
            Event::WaitingForDaemons {
                address,
                ready,
                wanted,
            } => {
                self.announce(format!(
                    "waiting: {ready} of {wanted} daemons at {address} are ready"
                ));
            }
            Event::Uploading {
                node,
                sent: 0,
                size,
            } => {
                self.announce(format!("uploading occrun to {node} ({} MiB)", size >> 20));
            }
            Event::Uploading { node, sent, size } => {
                let percent = 100 * sent / size;
                self.0
                    .set_message(format!("uploading occrun to {node}: {percent}%"));
            }
            Event::Connected | Event::Finished if !self.0.is_finished() => {
                self.0.finish_and_clear()
            }
            _ => {}
        }
    }

    /// Explains a long wait, in a log file too.
    fn announce(&self, text: String) {
        if self.0.is_hidden() {
            say(&format!("{text}\n"));
        }
        self.0.set_message(text);
    }
}
