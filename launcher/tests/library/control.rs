//! Looking at a job, cancelling it and limiting its time.

use occrun::{Activity, Outcome};

use super::*;

const SPIN: &str = "INT x:\nSEQ\n  x := 0\n  WHILE TRUE\n    x := x PLUS 1";

#[test]
fn a_job_goes_on_after_a_snapshot_until_it_is_cancelled() {
    for cluster in each_cluster() {
        let job = started(JobBuilder::new(&program(SPIN)).timeout(PATIENCE), &cluster);
        // A process is listed once a worker has begun it.
        let mut snapshots = std::iter::repeat_with(|| job.inspect().unwrap().processes());
        let processes = snapshots.find(|listed| !listed.is_empty()).unwrap();
        assert_eq!(processes.len(), 1);
        assert_eq!(processes[0].activity, Activity::Running);
        assert!(!job.is_finished());
        let handle = job.handle();
        std::thread::scope(|scope| drop(scope.spawn(|| handle.cancel())));
        assert!(matches!(job.wait(), Ok(Outcome::Cancelled)));
        assert!(handle.inspect().is_none());
    }
}

#[test]
fn a_job_may_be_cancelled_before_it_begins() {
    for cluster in each_cluster() {
        let job = JobBuilder::from_source(source(SPIN))
            .start(&cluster)
            .unwrap();
        job.cancel();
        assert!(matches!(job.wait(), Ok(Outcome::Cancelled)));
    }
}

#[test]
fn a_time_limit_ends_a_job() {
    let limit = Duration::from_millis(300);
    let job = JobBuilder::new(&program(SPIN)).timeout(limit);
    let outcome = job.output(&Cluster::in_process()).unwrap().outcome;
    assert!(matches!(outcome, Outcome::TimedOut { limit: given, .. } if given == limit));
}
