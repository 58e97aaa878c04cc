//! Statistics, traces and reports. `tests/observe/*.py` check them with published schemas and a
//! browser.

mod otlp;
mod plan;
mod stats;
mod status_line;
mod trace;

use std::ffi::OsStr;

use occrun_e2e::{Occrun, occrun, repository};
use serde_json::Value;

const PIPELINE: &str = "tests/observe/pipeline.occ";
const FARM: &str = "tests/programs/farm.occ";

/// It writes a line, and then two processors pass messages for ever.
const ENDLESS: &str = "\
PROC main (CHAN OF BYTE screen)
  CHAN OF INT c:
  PLACED PAR
    PROCESSOR 0
      TIMER clock:
      INT now:
      SEQ
        c ! 0
        SEQ i = 0 FOR 3
          screen ! \"go*n\"[i]
        WHILE TRUE
          SEQ
            c ! 1
            clock ? now
            clock ? AFTER now PLUS 5000
    PROCESSOR 1
      INT x:
      WHILE TRUE
        c ? x
:
";

/// `occrun` in the repository's root, with none of the caller's telemetry settings.
fn observed(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Occrun {
    let mut run = occrun(arguments).current_dir(repository(""));
    for (name, _) in std::env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"OTEL_") || name == "TRACEPARENT" {
            run.command.env_remove(name);
        }
    }
    run
}

fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}
