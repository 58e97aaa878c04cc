//! The built-in libraries: occam 2.1 sources from `compiler/library/`, on top of a few primitives.
//!
//! A [`Source`] is checked at most once for a program, in a scope of its own that holds nothing but
//! the predefined names. So a program's own `ABS` cannot change a library, and the `SP` of
//! `hostio.inc` is one protocol however often it is included. Sources call each other's routines
//! with no directive and `#INCLUDE` each other's constants, never in a circle.
//!
//! A predefined name that starts in lower case is internal: only library sources see it.

use std::collections::HashMap;
use std::sync::LazyLock;

use occrun_proto::bytecode::{Intrinsic, UnaryOp};

use crate::Dialect;
pub use crate::tree::Primitive;
use crate::tree::Scalar;

/// One file of a built-in library: a list of specifications.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Source {
    /// Its path under `compiler/library/`, which no other source shares.
    pub name: &'static str,
    /// Its text, whose lines end in `\n` alone.
    pub text: &'static str,
}

macro_rules! sources {
    ($($name:literal),* $(,)?) => {
        &[$(Source { name: $name, text: include_str!(concat!("../library/", $name)) }),*]
    };
}

/// The sources whose names need no directive.
const PREDEFINED: &[Source] = sources![
    "predefined/draft.occ",
    "predefined/editing.occ",
    "predefined/fpu.occ",
    "predefined/integer_to_string.occ",
    "predefined/key_stream.occ",
    "predefined/letters.occ",
    "predefined/long.occ",
    "predefined/move2d.occ",
    "predefined/packet.occ",
    "predefined/random.occ",
    "predefined/real32.occ",
    "predefined/real64.occ",
    "predefined/real_to_string.occ",
    "predefined/reduce.occ",
    "predefined/relay.occ",
    "predefined/screen_stream.occ",
    "predefined/shift.occ",
    "predefined/string_to_integer.occ",
    "predefined/string_to_real.occ",
    "predefined/transputer.occ",
    "predefined/typing.occ",
];

/// The procedures that stand in for functions of the same names before occam had functions.
const EARLY: &[Source] = sources!["early/occam1.occ"];

const HOSTIO: &[Source] = sources![
    "toolset/hostio.inc",
    "toolset/files.occ",
    "toolset/screen.occ",
    "toolset/keyboard.occ",
    "toolset/host.occ",
    "toolset/time.occ",
    "toolset/multiplex.occ",
    "toolset/requests.occ",
];

const STRING: &[Source] = sources!["toolset/string.occ", "toolset/append.occ",];

const STREAMIO: &[Source] = sources![
    "toolset/streamio.inc",
    "toolset/keys.occ",
    "toolset/writing.occ",
    "toolset/streams.occ",
];

const COURSE: &[Source] = sources![
    "course/consts.inc",
    "course/output.occ",
    "course/input.occ",
    "course/cursor.occ",
    "course/string.occ",
    "course/random.occ",
    "course/cycles.occ",
];

/// What `#USE` and `#INCLUDE` can name. A library of predefined names has nothing more to load.
pub const UNITS: &[(&str, &[Source])] = &[
    ("hostio.inc", sources!["toolset/hostio.inc"]),
    ("hostio.lib", HOSTIO),
    ("hostsp.lib", sources!["toolset/requests.occ"]),
    ("msdos.inc", sources!["toolset/msdos.inc"]),
    (
        "msdos.lib",
        sources!["toolset/msdos.inc", "toolset/msdos.occ"],
    ),
    ("debug.lib", sources!["toolset/debug.occ"]),
    ("streamio.inc", sources!["toolset/streamio.inc"]),
    ("streamio.lib", STREAMIO),
    ("string.lib", STRING),
    ("mathvals.inc", sources!["toolset/mathvals.inc"]),
    ("linkaddr.inc", sources!["toolset/linkaddr.inc"]),
    ("ticks.inc", sources!["toolset/ticks.inc"]),
    ("occonf.inc", sources!["toolset/occonf.inc"]),
    ("snglmath.lib", &[]),
    ("dblmath.lib", &[]),
    ("tbmaths.lib", &[]),
    ("maths.lib", sources!["toolset/mathvals.inc"]),
    ("convert.lib", &[]),
    ("forall.lib", &[]),
    ("occam2.lib", &[]),
    ("occam8.lib", &[]),
    ("occama.lib", &[]),
    ("occamutl.lib", &[]),
    ("consts.inc", sources!["course/consts.inc"]),
    ("course.lib", COURSE),
    ("ssformat.inc", sources!["toolset/ssformat.inc"]),
];

/// Whose source mentions a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Asker {
    /// The user's, in this dialect.
    Program(Dialect),
    /// A built-in [`Source`].
    Library,
}

/// What a name means where nothing declares it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Predefined {
    /// What this source declares under that name.
    Source(&'static Source),
    /// A routine with no source.
    Primitive(Primitive),
}

const PRIMITIVES: &[(&str, Primitive)] = {
    use Primitive::Unary;
    &[
        ("ASSERT", Primitive::Assert),
        ("RESCHEDULE", Primitive::Reschedule),
        ("require", Primitive::Require),
        ("abs.32", Unary(UnaryOp::Abs, Scalar::Real32)),
        ("abs.64", Unary(UnaryOp::Abs, Scalar::Real64)),
        ("sqrt.32", Unary(UnaryOp::Sqrt, Scalar::Real32)),
        ("sqrt.64", Unary(UnaryOp::Sqrt, Scalar::Real64)),
        ("nearest.32", Unary(UnaryOp::Nearest, Scalar::Real32)),
        ("nearest.64", Unary(UnaryOp::Nearest, Scalar::Real64)),
        ("count.ones", Unary(UnaryOp::CountOnes, Scalar::Int32)),
        ("leading.zeros", Unary(UnaryOp::LeadingZeros, Scalar::Int64)),
    ]
};

impl Source {
    /// The heading of each routine that it defines, on one line, with the routine's name.
    pub fn routines(&self) -> impl Iterator<Item = (&'static str, String)> {
        let text = self.text;
        let line_starts = text.match_indices('\n').map(|(at, _)| at + 1);
        std::iter::once(0).chain(line_starts).filter_map(move |at| {
            let rest = &text[at..];
            let (before, _) = rest.lines().next()?.split_once(" (")?;
            let (kind, name) = before.rsplit_once(' ')?;
            let is_routine = kind.ends_with("PROC") || kind.ends_with("FUNCTION");
            if !is_routine || !kind.starts_with(|c: char| c.is_ascii_uppercase()) {
                return None;
            }
            let words = rest[..=rest.find(')')?].split_whitespace();
            let words: Vec<_> = words.filter(|word| *word != "INLINE").collect();
            Some((name, words.join(" ")))
        })
    }
}

type Names = HashMap<&'static str, Predefined>;

fn index(sources: &'static [Source]) -> Names {
    let names = |source: &'static Source| {
        let routines = source.routines();
        routines.map(move |(name, _)| (name, Predefined::Source(source)))
    };
    sources.iter().flat_map(names).collect()
}

static NAMES: LazyLock<Names> = LazyLock::new(|| {
    let mut names = index(PREDEFINED);
    names.extend(UNITS.iter().flat_map(|(_, sources)| index(sources)));
    let intrinsics = Intrinsic::ALL.iter();
    let intrinsics = intrinsics.map(|&op| (op.name(), Primitive::Intrinsic(op)));
    let primitives = PRIMITIVES.iter().copied().chain(intrinsics);
    names.extend(primitives.map(|(name, primitive)| (name, Predefined::Primitive(primitive))));
    names
});

static EARLY_NAMES: LazyLock<Names> = LazyLock::new(|| index(EARLY));

fn is_internal(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_lowercase())
}

/// What `name` means where nothing declares it.
pub fn predefined(name: &str, asker: Asker) -> Option<Predefined> {
    match asker {
        Asker::Library => NAMES.get(name),
        Asker::Program(_) if is_internal(name) => None,
        Asker::Program(Dialect::Occam1) => EARLY_NAMES.get(name).or_else(|| NAMES.get(name)),
        Asker::Program(_) => NAMES.get(name),
    }
    .copied()
}

/// The predefined names that a program can see, in no order.
pub fn predefined_names() -> impl Iterator<Item = &'static str> {
    NAMES.keys().copied().filter(|name| !is_internal(name))
}

/// The sources whose outermost names `#USE "name"` or `#INCLUDE "name"` brings into scope.
/// The case of the name does not matter, and `.lib` may be left off or be KRoC's `.module`.
pub fn unit(name: &str) -> Option<&'static [Source]> {
    let name = name.to_ascii_lowercase();
    let stem = name.strip_suffix(".module").unwrap_or(&name);
    let is_named = |unit: &str| unit == name || unit.strip_suffix(".lib") == Some(stem);
    let found = UNITS.iter().find(|(unit, _)| is_named(unit));
    found.map(|(_, sources)| *sources)
}

/// The first unit that defines the routine `name`, for the help on an undeclared name.
pub fn unit_defining(name: &str) -> Option<&'static str> {
    let defines = |source: &Source| source.routines().any(|(routine, _)| routine == name);
    let found = UNITS.iter().find(|(_, unit)| unit.iter().any(defines));
    found.map(|(unit, _)| *unit)
}
