//! Where a program starts, and the channels that join it to the outside world.

use super::Checker;
use super::console::carries_sp;
use super::routine::{Parameter, Signature};
use super::scope::{Meaning, Origin};
use super::specification::Prelude;
use super::types::{Item, Shape, Ty};
use crate::parser::private_name;
use crate::session::{Fallible, File, Reported};
use crate::syntax::{self, Identifier, RoutineBody, SpecificationKind};
use crate::tree::{Argument, Call, Console, Direction, NameId, NameKind, Process, ProcessKind};
use crate::{Diagnostic, Dialect, Entry, FileId, Span};

/// The length of the `[]INT memory` that a toolset program may ask for: two megabytes.
const FREE_MEMORY_WORDS: u32 = 1 << 19;

const FORMS: &str = "a program is a bare process, or ends with a PROC that takes up to three CHAN OF BYTE (keyboard, screen, error) or two CHAN OF SP";

impl Checker<'_, '_> {
    pub(super) fn program(
        &mut self,
        unit: &syntax::Unit,
        file: &File,
    ) -> Fallible<(Process, Console)> {
        let start = Span {
            file: file.id,
            start: 0,
            end: 0,
        };
        let (mut main, mut console) = match (&self.session.options.entry, &unit.item) {
            (&Entry::Test(number), _) => self.test(unit, number, start)?,
            (_, Some(process)) => self.bare_process(&unit.specifications, process, start),
            (_, None) => self.last_procedure(&unit.specifications, start)?,
        };
        if self.unit.dialect == Dialect::Occam1 {
            main = self.join_word_console(main, &mut console)?;
        }
        // What is defined at the outermost level may be there for other programs to include.
        for binding in self.unit.scopes.unwind(0) {
            if matches!(binding.meaning, Meaning::Object(..)) {
                self.warn_if_unused(&binding);
            }
        }
        Ok((std::mem::take(&mut self.libraries).around(main), console))
    }

    /// The name of each test, and the position of its specification.
    pub(super) fn tests(&self, unit: &syntax::Unit) -> impl Iterator<Item = (usize, Identifier)> {
        procedures(&unit.specifications).filter_map(|(position, routine)| {
            let name = routine.name;
            let is_test = routine.formals.is_empty()
                && name.span.file == FileId(0)
                && self.spelling(name.symbol).starts_with("test.");
            is_test.then_some((position, name))
        })
    }

    /// A program that calls one test, with only what is specified before that.
    fn test(
        &mut self,
        unit: &syntax::Unit,
        number: usize,
        start: Span,
    ) -> Fallible<(Process, Console)> {
        let Some((position, name)) = self.tests(unit).nth(number) else {
            return self.refuse(Diagnostic::general(format!(
                "there is no test number {number}"
            )));
        };
        let call = syntax::Process {
            kind: syntax::ProcessKind::Call(name, Vec::new()),
            span: name.span,
        };
        let specifications = &unit.specifications[..=position];
        Ok(match unit.item {
            Some(_) => self.bare_process(specifications, &call, start),
            None => (
                self.specifications(specifications)
                    .around(self.process(&call)),
                Console::default(),
            ),
        })
    }

    fn bare_process(
        &mut self,
        specifications: &[syntax::Specification],
        process: &syntax::Process,
        start: Span,
    ) -> (Process, Console) {
        let ty = match self.unit.dialect {
            Dialect::Occam1 => self.channel_of(Ty::INT),
            Dialect::Draft => Ty::Channel(self.protocol(None, Shape::Any)),
            _ => self.channel_of(Ty::BYTE),
        };
        let channels = [
            ("keyboard", Direction::Input),
            ("screen", Direction::Output),
            ("error", Direction::Output),
        ]
        .map(|(word, direction)| {
            let name = Identifier {
                symbol: self.session.intern(word),
                span: start,
            };
            let id = self.new_name(name, NameKind::Console, &ty);
            self.names[id.0 as usize].direction = Some(direction);
            let mut spellings = vec![name];
            if self.unit.dialect == Dialect::Occam1 {
                let capitalised = word[..1].to_ascii_uppercase() + &word[1..];
                spellings.push(Identifier {
                    symbol: self.session.intern(&capitalised),
                    span: start,
                });
                spellings.push(private_name(self.session, word, start));
            }
            for name in spellings {
                self.bind_as(name, Meaning::Object(id, ty.clone()), Origin::Given);
            }
            id
        });
        let mut main = self
            .specifications(specifications)
            .around(self.process(process));
        let [keyboard, screen, error] = channels.map(|id| self.facts(id).mentioned.then_some(id));
        let mut console = Console {
            keyboard,
            screen,
            error,
            ..Console::default()
        };
        self.find_host_link(&mut main, &mut console);
        (main, console)
    }

    fn last_procedure(
        &mut self,
        specifications: &[syntax::Specification],
        start: Span,
    ) -> Fallible<(Process, Console)> {
        let last = procedures(specifications).next_back();
        let (before, after) = specifications.split_at(last.map_or(0, |(position, _)| position + 1));
        let mut prelude = self.specifications(before);
        let last = last.and_then(|(_, routine)| {
            Some((
                routine.name,
                self.unit.scopes.find(routine.name.symbol)?.meaning.clone(),
            ))
        });
        prelude.append(self.specifications(after));
        if self.session.errors() > 0 {
            return Err(Reported);
        }
        let entry = match last {
            Some((name, meaning)) => self.entry(name, meaning, &mut prelude),
            None => {
                let file = &self.session.sources.file(start.file).name;
                Err(Diagnostic::general(format!("{file} has nothing to run")).help(FORMS))
            }
        };
        match entry {
            Ok((call, console)) => Ok((prelude.around(call), console)),
            Err(_) if self.session.options.entry != Entry::Main => {
                Ok((prelude.around(Process::skip(start)), Console::default()))
            }
            Err(error) => self.refuse(error),
        }
    }

    /// The call of the last procedure.
    fn entry(
        &mut self,
        name: Identifier,
        meaning: Meaning,
        prelude: &mut Prelude,
    ) -> Result<(Process, Console), Diagnostic> {
        let Meaning::Routine(signature) = meaning else {
            return Err(self.not_an_entry(name));
        };
        let mut console = Console::default();
        let Some(arguments) = self.connect(&signature, &mut console, prelude) else {
            return Err(self.not_an_entry(name));
        };
        let arguments = arguments
            .into_iter()
            .map(|id| Argument::Reference(self.whole(id, self.name(id).span)))
            .collect();
        let call = Call {
            callee: signature.callee,
            arguments,
            span: name.span,
        };
        let written = [console.screen, console.error, console.to_server];
        let ends = [console.keyboard, console.from_server].map(|id| (id, Direction::Input));
        let ends: Vec<_> = ends
            .into_iter()
            .chain(written.map(|id| (id, Direction::Output)))
            .collect();
        self.check_console_directions(&signature, &call, &ends)?;
        Ok((
            Process {
                kind: ProcessKind::Call(call),
                span: name.span,
            },
            console,
        ))
    }

    fn not_an_entry(&self, name: Identifier) -> Diagnostic {
        let message = format!(
            "`{}` is the last PROC, but a program cannot start with its parameters",
            self.spelling(name.symbol)
        );
        Diagnostic::error(name.span, message).help(FORMS)
    }

    /// Makes the actual parameters of the last procedure.
    fn connect(
        &mut self,
        signature: &Signature,
        console: &mut Console,
        prelude: &mut Prelude,
    ) -> Option<Vec<NameId>> {
        let parameters = &signature.parameters[..];
        let unit = if self.unit.dialect == Dialect::Occam1 {
            Ty::INT
        } else {
            Ty::BYTE
        };
        let uses = |parameter: &Parameter| {
            parameter.name.map_or((false, false), |name| {
                let facts = &self.facts[name.0 as usize];
                (facts.inputs, facts.outputs)
            })
        };
        // Two `CHAN OF ANY` are the keyboard and the screen, unless something shows otherwise.
        let is_host_link = |end: &Parameter, memory: &[Parameter]| {
            let is_any =
                matches!(&end.ty, Ty::Channel(protocol) if matches!(protocol.shape, Shape::Any));
            let reaches_host = end
                .name
                .is_some_and(|name| self.facts[name.0 as usize].reaches_host);
            carries_sp(&end.ty.erase()) || is_any && (reaches_host || !memory.is_empty())
        };
        let (slots, memory): (_, &[Parameter]) = match parameters {
            [fs, ts, rest @ ..]
                if is_host_link(fs, rest)
                    && is_host_link(ts, rest)
                    && rest.len() <= 2
                    && rest.iter().all(is_memory) =>
            {
                (vec![&mut console.from_server, &mut console.to_server], rest)
            }
            _ if !parameters.iter().all(|parameter| carries(parameter, &unit))
                || parameters.len() > 3 =>
            {
                return None;
            }
            [only] if uses(only) == (true, false) => (vec![&mut console.keyboard], &[]),
            [_] => (vec![&mut console.screen], &[]),
            [first, _] if uses(first) == (false, true) => {
                (vec![&mut console.screen, &mut console.error], &[])
            }
            _ => (
                vec![
                    &mut console.keyboard,
                    &mut console.screen,
                    &mut console.error,
                ],
                &[],
            ),
        };
        let mut arguments = Vec::new();
        for (slot, parameter) in slots.into_iter().zip(parameters) {
            let name = self.like_formal(parameter)?;
            let id = self.new_name(name, NameKind::Console, &parameter.ty);
            let formal = self.facts(parameter.name?);
            let uses = (formal.inputs, formal.outputs);
            let facts = self.facts(id);
            (facts.inputs, facts.outputs) = uses;
            arguments.push(*slot.insert(id));
        }
        for parameter in memory {
            let name = self.like_formal(parameter)?;
            let ty = parameter
                .ty
                .refined_by(&Ty::array(Some(FREE_MEMORY_WORDS), Ty::INT));
            let id = self.new_name(name, NameKind::Declared, &ty);
            prelude.push(crate::tree::SpecificationKind::Declare(id), name.span);
            arguments.push(id);
        }
        Some(arguments)
    }

    fn like_formal(&mut self, parameter: &Parameter) -> Option<Identifier> {
        let formal = &self.names[parameter.name?.0 as usize];
        Some(Identifier {
            symbol: self.session.intern(&formal.text),
            span: formal.span,
        })
    }

    /// A program that writes to its keyboard, or reads its screen, could only wait for ever.
    fn check_console_directions(
        &mut self,
        signature: &Signature,
        call: &Call,
        ends: &[(Option<NameId>, Direction)],
    ) -> Result<(), Diagnostic> {
        for (parameter, argument) in signature.parameters.iter().zip(&call.arguments) {
            let (Some(formal), Argument::Reference(actual)) = (parameter.name, argument) else {
                continue;
            };
            let Some(&(_, direction)) = ends.iter().find(|(id, _)| *id == actual.root()) else {
                continue;
            };
            let facts = self.facts(formal);
            let (misused, verb, used) = match direction {
                Direction::Input => (facts.outputs, "input from", "outputs to"),
                Direction::Output => (facts.inputs, "output to", "inputs from"),
            };
            if misused {
                let message = format!(
                    "a program can only {verb} the channel in this place, but this one {used} `{}`",
                    self.name(formal).text
                );
                return Err(Diagnostic::error(actual.span, message).help(FORMS));
            }
        }
        Ok(())
    }
}

/// Each `PROC`, and the position of its specification.
fn procedures(
    specifications: &[syntax::Specification],
) -> impl DoubleEndedIterator<Item = (usize, &syntax::Routine)> {
    specifications
        .iter()
        .enumerate()
        .filter_map(|(position, specification)| match &specification.kind {
            SpecificationKind::Routine(routine)
                if matches!(routine.body, RoutineBody::Process(_)) =>
            {
                Some((position, &**routine))
            }
            _ => None,
        })
}

fn carries(parameter: &Parameter, unit: &Ty) -> bool {
    let Ty::Channel(protocol) = &parameter.ty else {
        return false;
    };
    match &protocol.shape {
        Shape::Any => true,
        Shape::Sequential(items) => {
            matches!(&items[..], [Item::Value(ty)] if ty.matches(unit))
        }
        Shape::Variant(_) => false,
    }
}

fn is_memory(parameter: &Parameter) -> bool {
    !parameter.by_value && parameter.ty.matches(&Ty::array(None, Ty::INT))
}
