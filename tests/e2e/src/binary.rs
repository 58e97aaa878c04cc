//! The `occrun` that is tested.
//!
//! Cargo builds a package's binaries only for that package's own tests, so the harness asks it for
//! this one. Cargo merges the features of the packages that it is given. So the harness names the
//! same packages as the command that built the tests, and no dependency is compiled again.

use std::process::Command;
use std::sync::LazyLock;

use crate::repository;

const PACKAGES: &[&str] = if cfg!(feature = "whole-workspace") {
    &["--workspace"]
} else {
    &["--package=occrun", "--package=occrun-e2e"]
};

/// The path of an `occrun` built from the present source, or else the one that `OCCRUN_BINARY` names.
pub fn binary() -> &'static str {
    static BINARY: LazyLock<Result<String, String>> =
        LazyLock::new(|| std::env::var("OCCRUN_BINARY").or_else(|_| build()));
    BINARY.as_ref().unwrap_or_else(|error| panic!("{error}"))
}

fn build() -> Result<String, String> {
    // A test is TARGET/PROFILE/deps/NAME.
    let test = std::env::current_exe().unwrap();
    let folder = test.ancestors().nth(2).unwrap();
    let profile = match folder.file_name().unwrap().to_str().unwrap() {
        "debug" => "test",
        other => other,
    };
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        // Naming a test brings in the features of the development dependencies.
        .args(["build", "--quiet", "--bin=occrun", "--test=e2e"])
        .args(PACKAGES)
        .args(["--profile", profile, "--target-dir"])
        .arg(folder.parent().unwrap())
        .current_dir(repository(""));
    // Cargo sets these for a test, and some build scripts run again when they change.
    for (name, _) in std::env::vars_os() {
        let prefixes = ["CARGO_PKG_", "CARGO_MANIFEST_"];
        if (prefixes.iter()).any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    let built = (cargo.output()).map_err(|error| format!("cannot run Cargo: {error}"))?;
    if !built.status.success() {
        let said = String::from_utf8_lossy(&built.stderr);
        return Err(format!("occrun does not build:\n{said}"));
    }
    Ok(folder.join("occrun").display().to_string())
}
