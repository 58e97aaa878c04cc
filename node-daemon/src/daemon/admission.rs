//! Which jobs a daemon takes.

use occrun_proto::control::Refused;
use tokio::sync::watch;

/// What a daemon lets jobs use.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Jobs at once.
    pub jobs: u32,
    /// The threads of a job that asks for no number.
    pub default_threads: u32,
    /// The most threads that one job may ask for.
    pub threads: Option<u32>,
    /// The most resident bytes that one job may hold.
    pub memory: Option<u64>,
}

impl Limits {
    /// The threads for a job that asks for `wanted`, where 0 is no number.
    pub(super) fn grant_threads(&self, wanted: u32) -> Result<u32, Refused> {
        let most = self.threads.unwrap_or(u32::MAX);
        match wanted {
            0 => Ok(self.default_threads.min(most)),
            _ if wanted <= most => Ok(wanted),
            _ => Err(Refused::because(format!(
                "the job asks for {wanted} threads, over the daemon's limit of {most} (--max-threads)"
            ))),
        }
    }
}

/// What is running.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    pub(super) jobs: u32,
    pub(super) threads: u64,
    pub(super) draining: bool,
}

#[derive(Debug)]
pub(super) struct Admission {
    limits: Limits,
    load: watch::Sender<Load>,
}

/// A job's place among those that may run at once. Dropping it frees the place.
#[derive(Debug)]
pub(super) struct Slot<'a> {
    admission: &'a Admission,
    pub(super) threads: u32,
}

impl Admission {
    pub(super) fn new(limits: Limits) -> Self {
        let load = watch::Sender::default();
        Self { limits, load }
    }

    pub(super) fn load(&self) -> Load {
        *self.load.borrow()
    }

    pub(super) fn jobs(&self) -> u32 {
        self.load().jobs
    }

    pub(super) fn admit(&self, wanted_threads: u32) -> Result<Slot<'_>, Refused> {
        let threads = self.limits.grant_threads(wanted_threads)?;
        let mut obstacle = None;
        self.load.send_modify(|load| {
            if load.draining {
                obstacle = Some("the daemon is draining before it exits".into());
            } else if load.jobs >= self.limits.jobs {
                let most = self.limits.jobs;
                obstacle = Some(format!(
                    "the daemon is at its limit of {most} jobs (--max-jobs)"
                ));
            } else {
                load.jobs += 1;
                load.threads += u64::from(threads);
            }
        });
        match obstacle {
            Some(reason) => Err(Refused {
                reason,
                temporary: true,
            }),
            None => Ok(Slot {
                admission: self,
                threads,
            }),
        }
    }

    /// Admits no more, and waits until no job is left.
    pub(super) async fn drain(&self) {
        self.load.send_modify(|load| load.draining = true);
        let _ = self.load.subscribe().wait_for(|load| load.jobs == 0).await;
    }
}

impl Drop for Slot<'_> {
    fn drop(&mut self) {
        self.admission.load.send_modify(|load| {
            load.jobs -= 1;
            load.threads -= u64::from(self.threads);
        });
    }
}
