//! Tells the shared harness where the static binary is, as Cargo does for the launcher's tests.

fn main() {
    println!("cargo::rerun-if-env-changed=CARGO_TARGET_DIR");
    let default = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target");
    let target = std::env::var("CARGO_TARGET_DIR").unwrap_or(default.into());
    println!("cargo::rustc-env=CARGO_BIN_EXE_occrun={target}/cluster/occrun");
}
