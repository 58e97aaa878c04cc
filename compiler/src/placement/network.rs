//! The processors of a whole program, and the channels that join them.

use std::collections::{BTreeMap, BTreeSet};

use occrun_proto::bytecode::{Link, Network, ProcessorId};

use super::PlacedPar;
use crate::interval::Interval;
use crate::tree::{NameId, NameKind, Program};
use crate::usage::access::{Access, Mode};
use crate::usage::environment::{Environment, Run, TooManyCases, WHOLE};
use crate::usage::obligation::Refusal;
use crate::usage::parallel::element_text;
use crate::usage::template::Wiring;

/// The cases that an element or a link counts as, since it is stored and not only examined.
const COST: usize = 8;

/// The processor at one end of a link. `None` is the code outside every placement.
type Endpoint = Option<ProcessorId>;

#[derive(Debug, Default)]
pub(crate) struct NetworkBuilder {
    processors: BTreeSet<ProcessorId>,
    /// By the channel's name and subscripts, the sender and the receiver.
    links: BTreeMap<(NameId, Vec<u32>, Endpoint, Endpoint), String>,
}

impl NetworkBuilder {
    pub(crate) fn add_processors(&mut self, par: &PlacedPar) {
        let placements = par.variants.iter().flat_map(|variant| &variant.placements);
        self.processors
            .extend(placements.map(|placement| placement.processor));
    }

    /// Adds the links of a channel that is declared on processor `home`, with the present bindings.
    pub(crate) fn connect(
        &mut self,
        program: &Program,
        wiring: &Wiring,
        home: Option<Interval>,
        environment: &mut Environment,
    ) -> Result<(), Refusal> {
        let name = &program[wiring.name];
        let lengths: Vec<u32> = name
            .ty
            .dimensions()
            .into_iter()
            .map(|length| length.unwrap_or(0))
            .collect();
        for (subscripts, [mut senders, mut receivers]) in
            wiring.users(&lengths, home, environment)?
        {
            // The console's own end is reached through the first node.
            if name.kind == NameKind::Console {
                let far_end = if senders.is_empty() {
                    &mut senders
                } else {
                    &mut receivers
                };
                far_end.insert(None);
            }
            environment.spend(senders.len() * receivers.len() * COST)?;
            for &from in &senders {
                for &to in receivers.iter().filter(|&&to| to != from) {
                    let text = element_text(name, &subscripts);
                    self.links
                        .insert((wiring.name, subscripts.clone(), from, to), text);
                }
            }
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Network {
        let exists =
            |end: &Endpoint| end.is_none_or(|processor| self.processors.contains(&processor));
        let links = self
            .links
            .into_iter()
            .map(|((_, _, from, to), name)| Link { name, from, to });
        let links = links
            .filter(|link| exists(&link.from) && exists(&link.to))
            .collect();
        Network {
            processors: self.processors.into_iter().collect(),
            links,
        }
    }
}

/// Who outputs on each element, and who inputs.
type Users = BTreeMap<Vec<u32>, [BTreeSet<Endpoint>; 2]>;

impl Wiring {
    fn users(
        &self,
        lengths: &[u32],
        home: Option<Interval>,
        environment: &mut Environment,
    ) -> Result<Users, TooManyCases> {
        let mut users = Users::new();
        for Access { mode, region, .. } in &self.accesses {
            environment.for_each(&region.context, &mut |environment| {
                let number = region
                    .processor
                    .as_ref()
                    .map(|number| environment.value(number))
                    .or(home);
                let endpoint = number.map(|number| {
                    number
                        .exact()
                        .and_then(|n| n.try_into().ok())
                        .map(ProcessorId)
                });
                let runs: Option<Vec<Run>> = region
                    .path
                    .iter()
                    .map(|step| Some(environment.run(step)?.0))
                    .collect();
                // A number that is not known is an error of its own.
                let (Some(runs), None | Some(Some(_))) = (runs, endpoint) else {
                    return Ok(());
                };
                for subscripts in elements(&runs, lengths, environment)? {
                    users.entry(subscripts).or_default()[usize::from(*mode == Mode::Input)]
                        .insert(endpoint.flatten());
                }
                Ok(())
            })?;
        }
        Ok(users)
    }
}

/// The subscripts of each element of a box.
fn elements(
    runs: &[Run],
    lengths: &[u32],
    environment: &mut Environment,
) -> Result<Vec<Vec<u32>>, TooManyCases> {
    let mut elements = vec![Vec::new()];
    for (&length, &(start, end)) in lengths
        .iter()
        .zip(runs.iter().chain(std::iter::repeat(&WHOLE)))
    {
        let subscripts = start..end.min(length);
        environment.spend(
            elements
                .len()
                .saturating_mul(subscripts.len())
                .saturating_mul(COST),
        )?;
        let extend = |outer: &Vec<u32>| {
            let outer = outer.clone();
            subscripts
                .clone()
                .map(move |subscript| [outer.as_slice(), &[subscript]].concat())
        };
        elements = elements.iter().flat_map(extend).collect();
    }
    Ok(elements)
}
