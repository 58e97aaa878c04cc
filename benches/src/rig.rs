//! The hosts that `benches/rig` makes.

use std::collections::BTreeMap;
use std::io::Read;
use std::process::{Child, Command, Stdio};

use crate::suite::FOLDER;

/// Rigs that stand until this is dropped, by their kind.
pub(crate) struct Rigs(BTreeMap<String, Rig>);

struct Rig {
    name: String,
    /// It removes the rig when its input ends, and so even if this process is killed.
    holder: Child,
}

impl Rigs {
    pub(crate) fn up<'a>(kinds: impl Iterator<Item = &'a str>) -> Result<Rigs, String> {
        let mut rigs = BTreeMap::new();
        for kind in kinds {
            if !rigs.contains_key(kind) {
                rigs.insert(kind.into(), Rig::up(kind)?);
            }
        }
        Ok(Rigs(rigs))
    }

    /// What `benches/rig` calls the one of this kind, which must be up.
    pub(crate) fn name(&self, kind: &str) -> &str {
        &self.0[kind].name
    }
}

impl Rig {
    fn up(kind: &str) -> Result<Rig, String> {
        let name = format!("{kind}.{}", std::process::id());
        let holder = Command::new(format!("{FOLDER}/rig"))
            .args(["hold", &name])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .map_err(|error| format!("{FOLDER}/rig: {error}"))?;
        let mut rig = Rig { name, holder };
        let said = rig.holder.stdout.as_mut().expect("it is piped");
        said.read_exact(&mut [0; b"up\n".len()]).map_err(|_| {
            format!(
                "the {kind} rig did not come up. The groups links, transport and round-trips need \
                 root; name others to run without them"
            )
        })?;
        Ok(rig)
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.holder.wait();
    }
}
