//! Generates the message types from the `.proto` files.

const FILES: &[&str] = &["control.proto", "job.proto", "observe.proto", "peer.proto"];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for file in FILES {
        println!("cargo::rerun-if-changed={file}");
    }
    let descriptors = protox::compile(FILES, ["."])?;
    // Ordered maps, so that equal messages have equal bytes. A key never prints its secret.
    prost_build::Config::new()
        .btree_map(["."])
        .skip_debug([".occrun.job.JobKey"])
        .compile_fds(descriptors)?;
    Ok(())
}
