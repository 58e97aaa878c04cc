//! Scheduling: fairness, priority and threads. The programs are in `tests/scheduler`.

use occrun_e2e::{eventually, occrun, repository};

/// Runs a program at several thread counts. It must print the same at each.
#[track_caller]
fn prints(name: &str, expected: &str) {
    let program = repository(format!("tests/scheduler/{name}.occ"));
    for threads in ["1", "2", "5"] {
        let output = occrun(["--threads", threads]).arg(&program).run().success();
        assert_eq!(output, expected, "on {threads} threads");
    }
}

#[test]
fn endless_loops_and_chatter_starve_no_timer() {
    let program = repository("tests/scheduler/starvation.occ");
    for threads in ["1", "2"] {
        let finished = occrun(["--threads", threads]).arg(&program).run();
        assert_eq!(finished.fails(1, &["STOP"]).stdout, "woke 20\n");
    }
}

#[test]
fn preempted_loops_keep_their_values_as_they_change_threads() {
    prints("preemption", "wrong 0\n");
}

#[test]
fn a_mix_of_chatter_and_computation_loses_no_message() {
    prints("mixed", "sum 215964000\n");
}

#[test]
fn a_lower_priority_runs_only_when_the_higher_cannot() {
    prints("priority", "ahhhhlllb\n");
}

#[test]
fn a_woken_process_preempts_every_lower_priority_at_once() {
    prints("ladder", "wrong 0\n");
}

#[test]
fn priorities_hold_as_the_workers_start_and_stop_sharing() {
    prints("phases", "wrong 0\n");
}

#[test]
fn a_high_priority_starves_no_other_processor() {
    let program = repository("tests/scheduler/neighbours.occ");
    for threads in ["1", "2"] {
        let finished = occrun(["--threads", threads]).arg(&program).run();
        assert_eq!(finished.fails(1, &["STOP"]).stdout, "heard 1000\n");
    }
}

#[test]
fn slabs_that_exchange_rows_agree_on_any_number_of_threads() {
    prints("slabs", "wrong 0\n");
}

#[test]
fn a_computation_rejoins_the_processes_that_chat_beside_it() {
    prints("apart", "wrong 0\n");
}

#[test]
fn a_par_that_several_threads_set_up_starts_each_replica_once() {
    prints("crowd", "wrong 0\n");
}

#[test]
fn an_extended_input_waits_for_all_its_bytes_wherever_it_runs() {
    for place in ["--threads=1", "--threads=2", "--stats", "--nodes=2"] {
        let run = occrun([place]).arg(repository("tests/scheduler/extended.occ"));
        assert_eq!(run.run().fails(0, &[]).stdout, "abcd", "{place}");
    }
}

#[test]
fn alternations_that_wait_for_each_other_deadlock() {
    let program = repository("tests/scheduler/stalemate.occ");
    occrun([program]).run().fails(4, &["deadlock"]);
}

/// The context switches that all the threads of a process have made.
#[cfg(target_os = "linux")]
fn switches(process: u32) -> u64 {
    let threads = std::fs::read_dir(format!("/proc/{process}/task")).unwrap();
    let status = |thread: std::fs::DirEntry| {
        std::fs::read_to_string(thread.path().join("status")).unwrap_or_default()
    };
    let text: String = threads.flatten().map(status).collect();
    let counts = text
        .lines()
        .filter_map(|line| line.split_once("ctxt_switches:"));
    counts
        .map(|(_, count)| count.trim().parse::<u64>().unwrap())
        .sum()
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_node_sleeps() {
    let program = repository("tests/scheduler/idle.occ");
    let mut running = occrun(["--threads", "4"]).arg(program).open_input().start();
    running.stdout.wait_for("waiting");
    let pid = running.child.id();
    let ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
        let times = stat.rsplit_once(')').unwrap().1.split_whitespace().skip(11);
        times
            .take(2)
            .map(|field| field.parse::<u64>().unwrap())
            .sum::<u64>()
    };
    // A clock that went on ticking would switch 300 times, and a spinning thread would use time.
    eventually("the node to fall asleep", || {
        let before = (switches(pid), ticks());
        std::thread::sleep(std::time::Duration::from_millis(300));
        (switches(pid) <= before.0 + 4 && ticks() == before.1).then_some(())
    });
    running.end_input();
    running.finish().success();
}
