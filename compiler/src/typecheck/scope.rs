//! What each name means at this point, and what to say when it means nothing.

use std::collections::HashMap;
use std::rc::Rc;

use super::Checker;
use super::routine::{Signature, Template};
use super::types::{Protocol, Ty};
use crate::index::ScopeId;
use crate::lexer::Kind;
use crate::session::{Fallible, Reported, Symbol};
use crate::syntax::Identifier;
use crate::tree::{Constant, NameId};
use crate::{Diagnostic, FileId, Span, library, parser};

#[derive(Debug, Clone)]
pub(super) enum Meaning {
    /// Its specification has an error.
    Unknown,
    /// A variable, run-time value, channel, timer or port.
    Object(NameId, Ty),
    Constant(Constant, Ty),
    Type(Ty),
    Protocol(Rc<Protocol>),
    Routine(Rc<Signature>),
    Template(Rc<Template>),
}

/// How a name came into scope.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// By a specification that is pointless unless the name is used.
    Local,
    /// As a parameter, index or console channel, which may well go unused.
    Given,
    /// From another unit.
    Imported,
}

#[derive(Debug, Clone)]
pub(super) struct Binding {
    pub(super) name: Identifier,
    pub(super) meaning: Meaning,
    pub(super) origin: Origin,
    pub(super) used: bool,
    /// The position of the binding that this one hides.
    hides: Option<usize>,
    /// What the index knows to be in scope from here on.
    indexed: Option<ScopeId>,
}

/// A stack of bindings, with the innermost of each symbol found in one step.
#[derive(Debug, Default)]
pub(super) struct Scopes {
    bindings: Vec<Binding>,
    innermost: Vec<Option<usize>>,
    /// Where each name whose scope has ended was last specified.
    ended: HashMap<Symbol, Span>,
}

impl Scopes {
    pub(super) fn height(&self) -> usize {
        self.bindings.len()
    }

    pub(super) fn above(&self, height: usize) -> &[Binding] {
        &self.bindings[height..]
    }

    pub(super) fn indexed(&self) -> Option<ScopeId> {
        self.bindings.last()?.indexed
    }

    fn bind(
        &mut self,
        name: Identifier,
        meaning: Meaning,
        origin: Origin,
        indexed: Option<ScopeId>,
    ) {
        self.push(Binding {
            name,
            meaning,
            origin,
            used: false,
            hides: None,
            indexed,
        });
    }

    pub(super) fn push(&mut self, mut binding: Binding) {
        let slot = binding.name.symbol.0 as usize;
        if slot >= self.innermost.len() {
            self.innermost.resize(slot + 1, None);
        }
        binding.hides = self.innermost[slot].replace(self.bindings.len());
        self.bindings.push(binding);
    }

    /// Takes the bindings above `height` out of scope, and gives them outermost first.
    pub(super) fn unwind(&mut self, height: usize) -> Vec<Binding> {
        let removed = self.bindings.split_off(height);
        for binding in removed.iter().rev() {
            self.innermost[binding.name.symbol.0 as usize] = binding.hides;
        }
        removed
    }

    /// Every binding of a symbol with its position, innermost first.
    pub(super) fn all(&self, symbol: Symbol) -> impl Iterator<Item = (usize, &Binding)> {
        let innermost = self.innermost.get(symbol.0 as usize).copied().flatten();
        std::iter::successors(innermost, |&at| self.bindings[at].hides)
            .map(|at| (at, &self.bindings[at]))
    }

    pub(super) fn mark_used(&mut self, position: usize) {
        self.bindings[position].used = true;
    }

    pub(super) fn find(&mut self, symbol: Symbol) -> Option<&mut Binding> {
        let position = (*self.innermost.get(symbol.0 as usize)?)?;
        self.bindings.get_mut(position)
    }
}

impl Checker<'_, '_> {
    pub(super) fn bind(&mut self, name: Identifier, meaning: Fallible<Meaning>) {
        self.failures += usize::from(meaning.is_err());
        self.has_operators |= self.spelling(name.symbol).starts_with('"');
        self.bind_as(name, meaning.unwrap_or(Meaning::Unknown), Origin::Local);
    }

    pub(super) fn bind_as(&mut self, name: Identifier, meaning: Meaning, origin: Origin) {
        let indexed = self.index_binding(name, &meaning, origin);
        self.unit.scopes.bind(name, meaning, origin, indexed);
    }

    /// Runs `check`, and ends the scope of whatever it binds.
    pub(super) fn in_scope<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let (height, initial_nesting) = (self.unit.scopes.height(), self.unit.initial_nesting);
        let result = check(self);
        self.unit.initial_nesting = initial_nesting;
        for binding in self.unit.scopes.unwind(height) {
            if !matches!(binding.meaning, Meaning::Unknown) && binding.origin != Origin::Imported {
                self.unit
                    .scopes
                    .ended
                    .insert(binding.name.symbol, binding.name.span);
            }
            self.warn_if_unused(&binding);
        }
        result
    }

    /// Other files are libraries, of which any one program uses only a part.
    pub(super) fn warn_if_unused(&mut self, binding: &Binding) {
        let Identifier { symbol, span } = binding.name;
        let is_written_here =
            span.file == FileId(0) && self.session.sources.text(span) == self.spelling(symbol);
        if !binding.used
            && binding.origin == Origin::Local
            && is_written_here
            && self.session.errors() == 0
        {
            let message = format!("`{}` is never used", self.spelling(symbol));
            self.session.report(Diagnostic::warning(span, message));
        }
    }

    pub(super) fn look_up(&mut self, name: Identifier) -> Fallible<Meaning> {
        let meaning = match self.unit.scopes.find(name.symbol) {
            Some(binding) => {
                binding.used = true;
                let (meaning, bound) = (binding.meaning.clone(), binding.name.span);
                self.index_use(name, bound);
                Some(meaning)
            }
            None => self
                .predefined(name)?
                .inspect(|meaning| self.index_predefined(name, meaning)),
        };
        match meaning {
            Some(Meaning::Unknown) => Err(Reported),
            Some(meaning) => Ok(meaning),
            None if self.session.is_silent() || self.may_be_declared(name) => Err(Reported),
            None => {
                if let Some(error) = self.occam_pi_name(name) {
                    return Err(self.session.conclude(error));
                }
                let error = self.undeclared(name);
                // The other uses of it in this scope are the same mistake.
                let scopes = &mut self.unit.scopes;
                scopes.bind(name, Meaning::Unknown, Origin::Given, scopes.indexed());
                self.refuse(error)
            }
        }
    }

    /// Whether a name might be in scope but for an error that has been reported.
    fn may_be_declared(&self, name: Identifier) -> bool {
        let damage = &self.session.damage;
        let is_cut_short = |specified: &Span| {
            damage.places.iter().any(|place| {
                place.file == name.span.file
                    && place.start <= name.span.start
                    && (specified.file != place.file || specified.start <= place.start)
            })
        };
        damage.lost_source
            || damage.names.contains(&name.symbol)
            || self
                .unit
                .scopes
                .ended
                .get(&name.symbol)
                .is_some_and(is_cut_short)
    }

    /// Explains an undeclared name that is a word of occam-pi, or a routine's own.
    fn occam_pi_name(&self, name: Identifier) -> Option<Diagnostic> {
        let word = self.spelling(name.symbol);
        if parser::is_occam_pi(word) {
            return Some(parser::occam_pi(name.span, &format!("`{word}`")));
        }
        let is_own = self
            .unit
            .frames
            .iter()
            .any(|frame| frame.routine == Some(name.symbol));
        is_own.then(|| {
            parser::occam_pi(name.span, "recursion").label(format!(
                "`{word}` is not in scope until its definition ends"
            ))
        })
    }

    fn undeclared(&self, name: Identifier) -> Diagnostic {
        let word = self.spelling(name.symbol);
        let error = Diagnostic::error(name.span, format!("`{word}` is not declared"));
        if let Some(&ended) = self.unit.scopes.ended.get(&name.symbol) {
            return error.also(ended, "the scope of this one has ended").help(
                "a name is in scope only for the one process that follows it: move it further out",
            );
        }
        let capitals = word.to_ascii_uppercase();
        if let Some(unit) = library::unit_defining(word) {
            let text = &self.session.sources.file(name.span.file).text;
            let first_line = text.find('\n').filter(|_| text.starts_with("#!"));
            let end = first_line.map_or(0, |at| at as u32 + 1);
            return error
                .help(format!("it is in a library: add `#USE \"{unit}\"`"))
                .fix(
                    Span { end, ..name.span }.after(),
                    format!("#USE \"{unit}\"\n"),
                );
        }
        let visible = self
            .unit
            .scopes
            .bindings
            .iter()
            .rev()
            .filter(|binding| !matches!(binding.meaning, Meaning::Unknown));
        let visible = visible.map(|binding| self.spelling(binding.name.symbol));
        let mut predefined: Vec<&str> = library::predefined_names().collect();
        predefined.sort_unstable();
        if let Some(similar) = closest(word, visible.chain(predefined)) {
            error.suggest(Some(similar))
        } else if Kind::keyword(&capitals).is_some() {
            error
                .help(format!(
                    "keywords are in capitals: did you mean `{capitals}`?"
                ))
                .fix(name.span, capitals)
        } else {
            error
        }
    }

    /// Says that a name is the wrong kind of thing.
    pub(super) fn not_a<T>(
        &mut self,
        name: Identifier,
        meaning: &Meaning,
        wanted: &str,
    ) -> Fallible<T> {
        let what = match meaning {
            Meaning::Unknown => return Err(Reported),
            Meaning::Object(_, ty) => ty.to_string(),
            Meaning::Constant(..) => "a constant".to_owned(),
            Meaning::Type(_) => "a type".to_owned(),
            Meaning::Protocol(_) => "a protocol".to_owned(),
            Meaning::Routine(signature) if !signature.results.is_empty() => "a FUNCTION".to_owned(),
            Meaning::Routine(_) | Meaning::Template(_) => "a PROC".to_owned(),
        };
        self.fail(
            name.span,
            format!("`{}` is {what}, not {wanted}", self.spelling(name.symbol)),
        )
    }
}

/// The first of the candidates nearest to `word`, if it is near enough to be what was meant.
pub(super) fn closest<'c>(
    word: &str,
    candidates: impl Iterator<Item = &'c str>,
) -> Option<&'c str> {
    const LONGEST: usize = 64;
    let tolerance = (word.len() / 3).min(3);
    let lower = word.to_ascii_lowercase();
    candidates
        .filter(|candidate| {
            word.len() <= LONGEST && candidate.len().abs_diff(word.len()) <= tolerance
        })
        .map(|candidate| {
            (
                strsim::osa_distance(&lower, &candidate.to_ascii_lowercase()),
                candidate,
            )
        })
        .filter(|&(distance, _)| distance <= tolerance)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}
