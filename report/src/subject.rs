//! What is observed: the program's own names and lines, and where its processors run.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::path::Path;

use occrun_proto::bytecode::{Function, Link, ProcessorId, Program, SiteId};
use occrun_proto::job::NodeId;
use serde::{Deserialize, Serialize};

use crate::explain::{Explainer, Location};

/// One end of a link. In JSON it is a processor's number, `"unplaced"` or `"console"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Party {
    /// The keyboard, the screen and the file server.
    Console,
    /// The code outside every placement.
    Unplaced,
    #[serde(untagged)]
    Processor(i32),
}

impl From<Option<i32>> for Party {
    fn from(processor: Option<i32>) -> Self {
        processor.map_or(Self::Unplaced, Self::Processor)
    }
}

impl Party {
    pub(crate) fn number(self) -> Option<i32> {
        match self {
            Self::Processor(number) => Some(number),
            _ => None,
        }
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Console => f.write_str("console"),
            Self::Unplaced => f.write_str("unplaced"),
            Self::Processor(number) => number.fmt(f),
        }
    }
}

/// A line of the source.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Line {
    pub(crate) file: String,
    pub(crate) line: u32,
}

impl From<Location<'_>> for Line {
    fn from(location: Location<'_>) -> Self {
        let (file, line) = (location.file.into(), location.line);
        Self { file, line }
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = Path::new(&self.file).file_name().unwrap_or_default();
        write!(f, "{}:{}", name.display(), self.line)
    }
}

/// A node, as cluster.toml would name it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeEntry {
    /// Its name in messages.
    pub name: String,
    /// How many threads run its processors.
    pub threads: u32,
    /// None if no entry could name it, as with Slurm.
    pub reach: Option<Reach>,
}

/// How the launcher reaches a node.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reach {
    /// It is on the launcher's own machine.
    Local,
    /// Through `ssh`, to this destination.
    Ssh(String),
    /// It is a daemon at this address.
    Address(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Processor {
    pub(crate) id: Party,
    /// The `PROC` that its placement calls, if it is one call.
    pub(crate) name: Option<String>,
    /// A position among the nodes.
    pub(crate) node: usize,
    /// Its `PROCESSOR` line, which replicas share.
    pub(crate) placed_at: Option<Line>,
}

impl Processor {
    pub(crate) fn unnamed(id: Party, node: usize) -> Self {
        Self {
            id,
            name: None,
            node,
            placed_at: None,
        }
    }

    /// Whether the two run the same code.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.kind() == other.kind()
    }

    /// What replicas have in common: the `PROC` that they call, or else their `PROCESSOR` line.
    pub(crate) fn kind(&self) -> (Option<&str>, Option<&Line>) {
        let line = self.placed_at.as_ref().filter(|_| self.name.is_none());
        (self.name.as_deref(), line)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Route {
    pub(crate) name: String,
    pub(crate) from: Party,
    pub(crate) to: Party,
}

/// A program, its nodes, and the mapping of one to the other.
#[derive(Default)]
pub struct Subject {
    pub(crate) program: String,
    pub(crate) nodes: Vec<NodeEntry>,
    pub(crate) processors: Vec<Processor>,
    pub(crate) links: Vec<Route>,
    /// The positions of the links from one party to another.
    between: HashMap<(Party, Party), Vec<usize>>,
    pub(crate) compiled: Option<(Program, Explainer)>,
}

impl Subject {
    /// The program at this path, of which nothing else is known yet.
    pub fn named(program: &Path) -> Self {
        Self {
            program: program.display().to_string(),
            ..Self::default()
        }
    }

    /// Names the nodes, in the order of their ids.
    pub fn set_nodes(&mut self, nodes: Vec<NodeEntry>) {
        self.nodes = nodes;
    }

    /// Gives the compiled program, and the node that runs each of its processors.
    pub fn set_program(&mut self, program: &Program, mapping: &BTreeMap<ProcessorId, NodeId>) {
        let explainer = Explainer::new(program);
        let pars = program.image.placed.values();
        let (mut bodies, mut body_of) = (HashMap::new(), BTreeMap::new());
        for par in pars {
            for placement in par.variants.iter().flat_map(|v| &v.placements) {
                let function = program.image.functions.get(&placement.function);
                let describe = || describe_body(program, explainer.location(par.site)?, function?);
                bodies.entry(placement.function).or_insert_with(describe);
                let body = body_of.entry(placement.processor);
                body.or_insert(placement.function);
            }
        }
        let processor = |(id, node): (&ProcessorId, &NodeId)| {
            let body = body_of.get(id).and_then(|body| bodies[body].clone());
            let (placed_at, name) = body.unzip();
            Processor {
                id: Party::Processor(id.0),
                name: name.flatten(),
                node: node.index(),
                placed_at,
            }
        };
        self.processors = mapping.iter().map(processor).collect();
        let functions = program.image.functions.values();
        let declared = functions.flat_map(|f| &f.channels).map(|c| c.name.as_str());
        let declared: BTreeSet<_> = declared.collect();
        let links = program.network.links.iter();
        self.links = links.map(|link| route(link, &declared)).collect();
        for (position, link) in self.links.iter().enumerate() {
            self.between
                .entry((link.from, link.to))
                .or_default()
                .push(position);
        }
        self.compiled = Some((program.clone(), explainer));
    }

    /// A node knows a link by the name that its `PLACED PAR` uses, which may be a parameter's. If
    /// it is the only link between its ends, this gives it its declared name.
    pub(crate) fn route(&self, name: &str, from: Party, to: Party) -> Route {
        match self.between.get(&(from, to)).map(Vec::as_slice) {
            Some(&[only]) => self.links[only].clone(),
            _ => Route {
                name: name.into(),
                from,
                to,
            },
        }
    }

    pub(crate) fn compiled(&self) -> Option<&Program> {
        self.compiled.as_ref().map(|(program, _)| program)
    }

    /// Where a site is or, if it is in a built-in library, the user's call of it when that is known.
    pub(crate) fn locate(&self, site: u32, calls: &[SiteId]) -> Option<Location<'_>> {
        let chain = self.compiled.as_ref()?.1.chain(SiteId(site), calls);
        let own = chain.iter().find(|location| !location.built_in);
        own.or(chain.first()).copied()
    }
}

/// A channel that no code declares is a parameter of the program, and leads to the console.
fn route(link: &Link, declared: &BTreeSet<&str>) -> Route {
    let is_console = !link.name.contains('[') && !declared.contains(link.name.as_str());
    let party = |end: Option<ProcessorId>| match end {
        Some(id) => Party::Processor(id.0),
        None if is_console => Party::Console,
        None => Party::Unplaced,
    };
    Route {
        name: link.name.clone(),
        from: party(link.from),
        to: party(link.to),
    }
}

/// A placement's `PROCESSOR` line and the `PROC` that it calls. The compiler puts the line's number
/// at the end of the function's name.
fn describe_body(
    program: &Program,
    par: Location<'_>,
    function: &Function,
) -> Option<(Line, Option<String>)> {
    let line: u32 = function.name.rsplit_once(':')?.1.parse().ok()?;
    let text = &program.files.iter().find(|f| f.name == par.file)?.text;
    let name = called(text.lines().skip((line as usize).checked_sub(1)?));
    let file = par.file.into();
    Some((Line { file, line }, name))
}

/// The name of the `PROC` that is called by the process under the first of these lines.
fn called<'a>(lines: impl Iterator<Item = &'a str>) -> Option<String> {
    let is_code = |line: &&str| !line.trim().is_empty() && !line.trim().starts_with("--");
    let indent = |line: &str| {
        let blanks = line.chars().take_while(|c| c.is_whitespace());
        blanks.map(|c| if c == '\t' { 8 } else { 1 }).sum::<usize>()
    };
    let mut lines = lines.filter(is_code);
    let outer = indent(lines.next()?);
    let body: Vec<_> = lines.take_while(|line| indent(line) > outer).collect();
    let inner = indent(body.first()?);
    let process = body.iter().rfind(|line| indent(line) == inner)?;
    let name = process.split_once('(')?.0.trim();
    let is_name = name
        .chars()
        .all(|c| c.is_alphanumeric() || "._".contains(c));
    let is_keyword = ["WHILE", "CASE", ""].contains(&name);
    (is_name && !is_keyword).then(|| name.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_placement_is_named_after_its_call() {
        let name = |text: &str| called(text.lines());
        let text = "PROCESSOR 1\n  VAL INT n IS f (1):\n\n  -- go\n  a.b (n,\n       c)\nPROCESSOR 2\n  d ()";
        assert_eq!(name(text).as_deref(), Some("a.b"));
        assert_eq!(name("PROCESSOR 1\n  SEQ\n    a ()"), None);
        assert_eq!(name("PROCESSOR 1\n  WHILE (a)\n    b ()"), None);
        assert_eq!(name("PROCESSOR 1\n  c ! f (1)"), None);
    }
}
