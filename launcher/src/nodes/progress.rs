//! What the user sees while other machines are being started.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::config::{Kind, Member};
use crate::exit::say;

/// One line on a terminal. It is drawn only when it changes, so that it leaves ssh's prompts alone.
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn new(members: &[Member]) -> Self {
        let is_quick = |member: &Member| matches!(member.kind, Kind::InProcess | Kind::Local);
        if members.iter().all(is_quick) {
            return Self(ProgressBar::hidden());
        }
        let style = ProgressStyle::with_template("starting nodes {bar:20} {pos}/{len} {wide_msg}");
        let bar = ProgressBar::new(members.len() as u64)
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear);
        Self(bar)
    }

    pub(super) fn advance(&self) {
        self.0.inc(1);
    }

    /// Shows a passing detail, on a terminal only.
    pub(super) fn detail(&self, text: String) {
        self.0.set_message(text);
    }

    /// Explains a long wait, in a log file too.
    pub(super) fn announce(&self, text: String) {
        if self.0.is_hidden() {
            say(&format!("{text}\n"));
        }
        self.detail(text);
    }

    pub(super) fn clear(&self) {
        if !self.0.is_finished() {
            self.0.finish_and_clear();
        }
    }
}
