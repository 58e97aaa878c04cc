//! The Slurm allocation that this process runs in.

use super::values::MAX_NODES;
use crate::error::Error;

/// The cores granted on each machine.
pub(super) fn cores() -> Result<Vec<u32>, Error> {
    const VARIABLE: &str = "SLURM_JOB_CPUS_PER_NODE";
    let text = std::env::var(VARIABLE).map_err(|_| Error::NoAllocation)?;
    let granted = expand_counts(&text);
    granted.ok_or_else(|| Error::config(format!("cannot understand {VARIABLE}={text}")))
}

/// Slurm writes 72, 72 and 36 as `72(x2),36`.
fn expand_counts(text: &str) -> Option<Vec<u32>> {
    let mut counts = Vec::new();
    for run in text.split(',') {
        let (count, times) = run.split_once("(x").unwrap_or((run, "1)"));
        let times = times.strip_suffix(')')?.parse().ok()?;
        let times = (1..=MAX_NODES as usize).contains(&times).then_some(times)?;
        counts.extend(std::iter::repeat_n(count.parse::<u32>().ok()?, times));
    }
    Some(counts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_counts_are_expanded() {
        assert_eq!(expand_counts("72(x2),36"), Some(vec![72, 72, 36]));
        assert!(
            ["", "4(x", "4(x0)", "a"]
                .iter()
                .all(|text| expand_counts(text).is_none())
        );
    }
}
