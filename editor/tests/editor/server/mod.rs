mod client;
mod diagnostics;
mod editing;
mod navigation;
mod session;

use client::Client;

/// Two processors that talk through a header's protocol and a unit's procedure.
const PROJECT: [(&str, &str); 3] = [
    (
        "main.occ",
        r#"#USE "course.lib"
#INCLUDE "shared/kinds.inc"
#USE "worker"
PROC main (CHAN OF BYTE screen)
  CHAN OF JOB jobs:
  CHAN OF INT sums:
  PLACED PAR
    PROCESSOR 0
      INT sum:
      SEQ
        jobs ! add; width; 2
        jobs ! quit
        sums ? sum
        out.int (sum, width, screen)
    PROCESSOR width + 1
      worker (jobs, sums)
:
"#,
    ),
    (
        "shared/kinds.inc",
        "VAL INT width IS 2 * 3:
PROTOCOL JOB
  CASE
    add; INT; INT
    quit
:
",
    ),
    (
        "worker.occ",
        r#"#INCLUDE "shared/kinds.inc"
-- Adds until it is told to quit.
PROC worker (CHAN OF JOB in, CHAN OF INT out)
  INT a, b:
  SEQ
    in ? CASE add; a; b
    in ? CASE quit
    out ! (a + b) + width
:
"#,
    ),
];
