//! `#USE`, and the predefined names. Each unit is checked once, in a scope of its own.

use std::collections::HashMap;
use std::rc::Rc;

use super::routine::Signature;
use super::scope::{Binding, Meaning, Origin};
use super::{Checker, Unit, UnitId};
use crate::library::{self, Asker, Predefined, Source};
use crate::session::{Fallible, File, Reported, Symbol};
use crate::syntax::Identifier;
use crate::units::{self, Used};
use crate::{Diagnostic, Dialect, FileId, Span, limits, parser};

/// The outermost names of a unit, in the order of their specification.
type Exports = Rc<[Binding]>;

#[derive(Default)]
pub(super) struct Imports {
    checked: HashMap<FileId, Fallible<Exports>>,
    /// The units that are being checked, outermost first.
    open: Vec<FileId>,
    predefined: HashMap<(&'static str, Symbol), Meaning>,
}

impl Checker<'_, '_> {
    pub(super) fn use_unit(&mut self, name: Symbol, span: Span) {
        let name = self.spelling(name).to_owned();
        let result = units::find_used(self.session, &name, span).and_then(|used| match used {
            Used::File(file) => self
                .exports(&file, false, span)
                .map(|exports| self.import(&exports, false)),
            Used::BuiltIn(sources) => sources.iter().try_for_each(|source| {
                let file = self.session.open_built_in(source.name, source.text);
                self.session.directives.push((span, file.id));
                self.exports(&file, true, span)
                    .map(|exports| self.import(&exports, true))
            }),
        });
        self.session.damage.lost_source |= result.is_err();
    }

    /// A compiled unit exported only its routines, so the rest of a user's unit hides nothing.
    fn import(&mut self, exports: &[Binding], built_in: bool) {
        let exports: Vec<_> = exports
            .iter()
            .filter(|binding| {
                let is_own = binding.origin == Origin::Local;
                let is_routine =
                    matches!(binding.meaning, Meaning::Routine(_) | Meaning::Template(_));
                match built_in {
                    true => is_own,
                    false => {
                        is_own && is_routine || self.unit.scopes.find(binding.name.symbol).is_none()
                    }
                }
            })
            .collect();
        for binding in exports {
            self.bind_as(binding.name, binding.meaning.clone(), Origin::Imported);
        }
    }

    fn exports(&mut self, file: &File, built_in: bool, span: Span) -> Fallible<Exports> {
        if let Some(exports) = self.imports.checked.get(&file.id) {
            return exports.clone();
        }
        if file.id == FileId(0) || self.imports.open.contains(&file.id) {
            return self.fail(
                span,
                format!("{} uses itself", self.session.sources.file(file.id).name),
            );
        }
        if self.imports.open.len() >= limits::INCLUDE_DEPTH {
            let message = format!(
                "#USE is nested past the limit of {} files",
                limits::INCLUDE_DEPTH
            );
            return Err(self.session.give_up(Diagnostic::error(span, message)));
        }
        let dialect = match built_in {
            true => Dialect::Kroc,
            false => self.session.dialect_of(file),
        };
        self.imports.open.push(file.id);
        let id = UnitId(file.id.0 as usize);
        let outer = std::mem::replace(&mut self.unit, Unit::new(dialect, id, built_in));
        let exports = self.check_unit(file);
        self.unit = outer;
        self.imports.open.pop();
        self.imports.checked.insert(file.id, exports.clone());
        exports
    }

    fn check_unit(&mut self, file: &File) -> Fallible<Exports> {
        let unit = parser::parse(self.session, file, self.unit.dialect);
        if let Some(process) = unit.item.as_ref().filter(|process| !process.is_broken()) {
            return self.fail(
                process.span,
                "a file that is used with #USE holds only specifications",
            );
        }
        let prelude = self.specifications(&unit.specifications);
        self.libraries.append(prelude);
        Ok(self.unit.scopes.unwind(0).into())
    }

    /// What a name means where nothing declares it.
    pub(super) fn predefined(&mut self, name: Identifier) -> Fallible<Option<Meaning>> {
        // A translation calls the library's own routines, whatever the program has declared.
        if let Some(word) = self
            .spelling(name.symbol)
            .strip_suffix('\'')
            .map(str::to_owned)
        {
            let Some(Predefined::Source(source)) = library::predefined(&word, Asker::Library)
            else {
                return Ok(None);
            };
            let name = Identifier {
                symbol: self.session.intern(&word),
                ..name
            };
            return self.built_in_name(source, name).map(Some);
        }
        let asker = if self.unit.built_in {
            Asker::Library
        } else {
            Asker::Program(self.unit.dialect)
        };
        Ok(
            match library::predefined(self.spelling(name.symbol), asker) {
                None => None,
                Some(Predefined::Source(source)) => Some(self.built_in_name(source, name)?),
                Some(Predefined::Primitive(primitive)) => Some(Meaning::Routine(Rc::new(
                    Signature::of_primitive(primitive, name.span),
                ))),
            },
        )
    }

    /// What a built-in source declares under a name.
    pub(super) fn built_in_name(&mut self, source: &Source, name: Identifier) -> Fallible<Meaning> {
        let key = (source.name, name.symbol);
        if !self.imports.predefined.contains_key(&key) {
            let file = self.session.open_built_in(source.name, source.text);
            let exports = self.exports(&file, true, name.span)?;
            let binding = exports
                .iter()
                .rfind(|binding| binding.name.symbol == name.symbol)
                .ok_or(Reported)?;
            self.imports.predefined.insert(key, binding.meaning.clone());
        }
        Ok(self.imports.predefined[&key].clone())
    }
}
