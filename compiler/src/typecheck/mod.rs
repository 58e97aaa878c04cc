//! The syntax tree to the checked tree: scope, types and constants.
//!
//! A part that has an error gives [`Reported`], and checking goes on with the next process or
//! specification. A name whose specification failed stays in scope and fails quietly, so one
//! mistake makes one message.

mod abbreviation;
mod call;
mod communication;
mod console;
mod definition;
mod describe;
mod effects;
mod element;
mod entry;
mod expression;
mod import;
mod indexing;
mod literal;
mod mismatch;
mod operator;
mod process;
mod register;
mod routine;
mod scope;
mod size;
mod specification;
mod types;

use effects::{Facts, Frame};
use import::Imports;
use scope::Scopes;
use specification::Prelude;
use types::Ty;

use crate::index::Builder;
use crate::session::{Fallible, File, Reported, Session, Symbol};
use crate::syntax::Identifier;
use crate::tree::{self, Name, NameId, NameKind, Program};
use crate::{Diagnostic, Dialect, Span};

/// Checks the program whose main file is `file`.
pub(crate) fn check(
    session: &mut Session,
    file: &File,
    index: Option<&mut Builder>,
) -> Fallible<Program> {
    let dialect = session.dialect_of(file);
    // The older dialects had no alias rules.
    session.checks.alias = !matches!(dialect, Dialect::Occam1 | Dialect::Draft);
    let options = session.options;
    session.set_options(&options.toolset_options);
    let result = check_as(session, file, dialect, index);
    if !session.damage.places.is_empty() {
        // Syntax errors are found first, wherever they are.
        session.diagnostics.sort_by_key(|diagnostic| {
            let place = diagnostic
                .labels
                .first()
                .map(|label| (label.span.file, label.span.start));
            (place.is_none(), place)
        });
    }
    if session.options.dialect.is_none()
        && dialect != Dialect::Kroc
        && let Some(first) = session
            .diagnostics
            .iter_mut()
            .find(|diagnostic| diagnostic.is_error())
    {
        let note = format!("this file was read as {dialect}; --dialect chooses another");
        first.help = Some(
            first
                .help
                .take()
                .map_or(note.clone(), |help| format!("{help}\n{note}")),
        );
    }
    result
}

fn check_as(
    session: &mut Session,
    file: &File,
    dialect: Dialect,
    index: Option<&mut Builder>,
) -> Fallible<Program> {
    let unit = crate::parser::parse(session, file, dialect);
    let mut checker = Checker {
        session,
        index,
        failures: 0,
        has_operators: false,
        unit: Unit::new(dialect, UnitId(0), false),
        names: Vec::new(),
        facts: Vec::new(),
        routines: Vec::new(),
        imports: Imports::default(),
        libraries: Prelude::default(),
        pars: 0,
        definitions: 0,
        nodes: 0,
        constant_bytes: 0,
        expansions: 0,
    };
    let tests = checker.tests(&unit).map(|(_, name)| name.span).collect();
    let (main, console) = checker.program(&unit, file)?;
    let Checker {
        names, routines, ..
    } = checker;
    if session.errors() > 0 {
        return Err(Reported);
    }
    let sources = std::mem::take(&mut session.sources);
    Ok(Program {
        sources,
        names,
        routines,
        main,
        console,
        checks: session.checks,
        repeats_processors: session.has_configuration,
        tests,
    })
}

struct Checker<'s, 'a> {
    session: &'s mut Session<'a>,
    index: Option<&'s mut Builder>,
    /// How many processes and specifications have been left out for their errors.
    failures: usize,
    /// Whether any operator has been defined.
    has_operators: bool,
    unit: Unit,
    names: Vec<Name>,
    /// Beside each of `names`.
    facts: Vec<Facts>,
    routines: Vec<tree::Routine>,
    imports: Imports,
    /// The outermost specifications of the units that have been used, which enclose the program.
    libraries: Prelude,
    pars: u32,
    /// How many types and protocols have been defined.
    definitions: u32,
    /// How many `NODE`s have been numbered.
    nodes: u32,
    constant_bytes: usize,
    /// The size of the source that has been checked more than once: see [`Checker::expand`].
    expansions: usize,
}

/// Tells separately checked files apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct UnitId(usize);

/// The state of the file being checked. It is set aside while a library is checked.
struct Unit {
    id: UnitId,
    dialect: Dialect,
    built_in: bool,
    scopes: Scopes,
    /// The routines and value processes around this point, outermost first.
    frames: Vec<Frame>,
    /// Inside an operand that `AND` or `OR` is known to pass over, which may then be invalid.
    unevaluated: bool,
    /// The levels that `INITIAL`s add to the tree at this point.
    initial_nesting: usize,
}

impl Unit {
    fn new(dialect: Dialect, id: UnitId, built_in: bool) -> Self {
        let (scopes, frames) = Default::default();
        Self {
            id,
            dialect,
            built_in,
            scopes,
            frames,
            unevaluated: false,
            initial_nesting: 0,
        }
    }
}

impl Checker<'_, '_> {
    fn refuse<T>(&mut self, error: Diagnostic) -> Fallible<T> {
        Err(self.session.report(error))
    }

    fn fail<T>(&mut self, span: Span, message: impl Into<String>) -> Fallible<T> {
        self.refuse(Diagnostic::error(span, message))
    }

    fn spelling(&self, symbol: Symbol) -> &str {
        self.session.spelling(symbol)
    }

    /// A short piece of source in backquotes, or "this" for a long one.
    fn quote(&self, span: Span) -> String {
        match self.session.sources.text(span) {
            text if text.is_empty() || text.len() > 40 || text.contains('\n') => "this".to_owned(),
            text => format!("`{text}`"),
        }
    }

    fn name(&self, id: NameId) -> &Name {
        &self.names[id.0 as usize]
    }

    /// A new run-time name, which is not yet in scope.
    fn new_name(&mut self, name: Identifier, kind: NameKind, ty: &Ty) -> NameId {
        self.names.push(Name {
            text: self.spelling(name.symbol).trim_end_matches('\'').to_owned(),
            span: name.span,
            kind,
            ty: ty.erase(),
            direction: None,
            // occam 1 left it to the programmer to keep parallel processes to their own components.
            shared: self.unit.dialect == Dialect::Occam1 && ty.as_array().is_some(),
            permit_aliases: false,
        });
        self.facts.push(Facts::at_depth(self.unit.frames.len()));
        NameId(self.names.len() as u32 - 1)
    }

    /// A variable that the source does not name, and its declaration.
    fn temporary(&mut self, ty: &Ty, span: Span) -> (tree::Element, tree::Specification) {
        let name = Identifier {
            symbol: self.session.intern("temporary"),
            span,
        };
        let id = self.new_name(name, NameKind::Declared, ty);
        (
            self.whole(id, span),
            tree::Specification {
                kind: tree::SpecificationKind::Declare(id),
                span,
            },
        )
    }

    /// All of a name, as an element.
    fn whole(&self, id: NameId, span: Span) -> tree::Element {
        tree::Element {
            kind: tree::ElementKind::Name(id),
            ty: self.name(id).ty.clone(),
            span,
        }
    }

    /// Counts source that is about to be checked again against the limit on source. Array
    /// constructors and procedure parameters repeat theirs, and can do so inside each other.
    fn expand(&mut self, source: Span, times: usize) -> Fallible<()> {
        let bytes = (source.end - source.start) as usize + 16;
        self.expansions = self.expansions.saturating_add(bytes.saturating_mul(times));
        if self.expansions > crate::limits::SOURCE_BYTES {
            let limit = crate::limits::SOURCE_BYTES >> 20;
            let message =
                format!("written out in full, this is past the limit of {limit} MiB of source");
            return Err(self.session.give_up(Diagnostic::error(source, message)));
        }
        Ok(())
    }
}

/// Every result, unless one is an error. Unlike `collect`, it goes on to report the later errors.
fn all<T>(results: impl Iterator<Item = Fallible<T>>) -> Fallible<Vec<T>> {
    let mut failed = false;
    let values = results
        .filter_map(|result| result.map_err(|Reported| failed = true).ok())
        .collect();
    if failed { Err(Reported) } else { Ok(values) }
}

/// "1 value" or "2 values".
fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
