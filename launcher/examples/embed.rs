//! Runs a placed occam program from Rust, and checks its output.
//!
//! ```sh
//! cargo run -p occrun --example embed             # in this process
//! cargo run -p occrun --example embed -- occrun   # on two nodes, started from that command
//! ```

use std::error::Error;
use std::time::Duration;

use occrun::{Cluster, JobBuilder, Source};

fn main() -> Result<(), Box<dyn Error>> {
    let cluster = match std::env::args_os().nth(1) {
        Some(binary) => Cluster::builder()
            .local_nodes(2)
            .node_binary(binary)
            .build()?,
        None => Cluster::in_process(),
    };
    let program = Source::new("ring.occ", include_str!("ring.occ")).compile(&cluster)?;
    let job = JobBuilder::new(&program).timeout(Duration::from_secs(60));
    let output = job.output(&cluster)?;
    if !output.outcome.is_success() {
        return Err(output.outcome.to_string().into());
    }

    let total: u32 = str::from_utf8(&output.stdout)?.trim().parse()?;
    assert_eq!(total, 1 + 4 + 9);
    println!("the ring's total is {total}, as it should be");
    Ok(())
}
