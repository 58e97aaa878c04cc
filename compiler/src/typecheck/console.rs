//! The consoles of older programs: occam 1's channels of words, and a configuration's link to its server.

use super::Checker;
use super::scope::Meaning;
use super::specification::Prelude;
use super::types::{Item, Shape, Ty};
use crate::Span;
use crate::library::Source;
use crate::session::{Fallible, Reported};
use crate::syntax::Identifier;
use crate::tree::{
    Argument, Call, Console, NameId, NameKind, ParKind, Process, ProcessKind, Protocol,
    ProtocolItem, Scalar, SpecificationKind, Type,
};

const WORD_CONSOLE: Source = Source {
    name: "word_console.occ",
    text: include_str!("word_console.occ"),
};

/// Whether it is a channel of the server protocol, `INT16::[]BYTE`.
pub(super) fn carries_sp(ty: &Type) -> bool {
    let packet = [ProtocolItem::Counted {
        count: Scalar::Int16,
        component: Type::BYTE,
    }];
    matches!(ty, Type::Channel(protocol) if matches!(&**protocol, Protocol::Sequential(items) if *items == packet))
}

impl Checker<'_, '_> {
    pub(super) fn channel_of(&mut self, ty: Ty) -> Ty {
        Ty::Channel(self.protocol(None, Shape::Sequential(vec![Item::Value(ty)])))
    }

    /// Turns the word channels in `console` into ordinary ones, each joined to a console channel of
    /// bytes by a process that runs beside `main`.
    pub(super) fn join_word_console(
        &mut self,
        main: Process,
        console: &mut Console,
    ) -> Fallible<Process> {
        let span = main.span;
        let (mut prelude, mut beside, mut in_order) = (Prelude::default(), Vec::new(), vec![main]);
        let ends = [
            (&mut console.keyboard, "bytes.to.words"),
            (&mut console.screen, "words.to.bytes"),
            (&mut console.error, "words.to.bytes"),
        ];
        for (slot, adapter) in ends {
            let Some(words) = slot.take() else { continue };
            self.names[words.0 as usize].kind = NameKind::Declared;
            prelude.push(SpecificationKind::Declare(words), span);
            if !self.facts(words).inputs && !self.facts(words).outputs {
                continue;
            }
            let name = Identifier {
                symbol: self.session.intern(&self.names[words.0 as usize].text),
                span,
            };
            let (of_bytes, of_truths) = (self.channel_of(Ty::BYTE), self.channel_of(Ty::BOOL));
            let bytes = *slot.insert(self.new_name(name, NameKind::Console, &of_bytes));
            let stop = self.new_name(name, NameKind::Declared, &of_truths);
            prelude.push(SpecificationKind::Declare(stop), span);
            beside.push(self.call_adapter(adapter, &[words, bytes, stop], span)?);
            in_order.push(self.call_adapter(&format!("end.{adapter}"), &[words, stop], span)?);
        }
        beside.insert(0, Process::sequence(in_order, span));
        Ok(prelude.around(Process {
            kind: self.par(ParKind::Plain, None, beside),
            span,
        }))
    }

    fn call_adapter(&mut self, name: &str, channels: &[NameId], span: Span) -> Fallible<Process> {
        let name = Identifier {
            symbol: self.session.intern(name),
            span,
        };
        let Meaning::Routine(signature) = self.built_in_name(&WORD_CONSOLE, name)? else {
            return Err(Reported);
        };
        let span = signature.span.unwrap_or(span);
        let arguments = channels
            .iter()
            .map(|&channel| Argument::Reference(self.whole(channel, span)))
            .collect();
        Ok(Process {
            kind: ProcessKind::Call(Call {
                callee: signature.callee,
                arguments,
                span,
            }),
            span,
        })
    }

    /// A configuration declares `CHAN OF SP fs, ts:` and places them on the link to the server. They
    /// are the channels of that protocol whose other end no process has.
    pub(super) fn find_host_link(&mut self, process: &mut Process, console: &mut Console) {
        match &mut process.kind {
            ProcessKind::Block(specifications, body) => {
                specifications.retain(|specification| match specification.kind {
                    SpecificationKind::Declare(name) => !self.take_as_host_link(name, console),
                    _ => true,
                });
                self.find_host_link(body, console);
            }
            ProcessKind::Processor { body, .. } => self.find_host_link(body, console),
            ProcessKind::Par(par) if par.replicator.is_none() => {
                par.branches
                    .iter_mut()
                    .for_each(|branch| self.find_host_link(branch, console));
            }
            _ => {}
        }
    }

    fn take_as_host_link(&mut self, name: NameId, console: &mut Console) -> bool {
        let slot = match (self.facts(name).inputs, self.facts(name).outputs) {
            (true, false) => &mut console.from_server,
            (false, true) => &mut console.to_server,
            _ => return false,
        };
        let is_link = slot.is_none()
            && (carries_sp(&self.name(name).ty)
                || self.facts(name).reaches_host && self.name(name).ty.component().is_none());
        if is_link {
            *slot = Some(name);
            self.names[name.0 as usize].kind = NameKind::Console;
        }
        is_link
    }
}
