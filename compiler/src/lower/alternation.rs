//! `ALT` and `PRI ALT`.
//!
//! The guards are scanned in order, and the first that is ready runs. Only if none is ready are
//! they enabled, for a wait and another scan.

use occrun_proto::bytecode::{Comparison, Instruction, Type};

use super::Lowering;
use crate::Span;
use crate::ir::{Label, Shape, Value};
use crate::tree::{Alternative, Guarded, Input, Replicator};

/// One of the two passes over the guards.
#[derive(Clone, Copy)]
enum Pass {
    /// Runs a guard that is ready, then jumps to the label.
    Scan(Label),
    Enable,
}

fn has_priority(alternative: &Alternative) -> bool {
    match alternative {
        Alternative::Guarded(_) => false,
        Alternative::Nested {
            priority,
            alternatives,
        } => *priority || alternatives.iter().any(has_priority),
        Alternative::Replicated(_, inner) | Alternative::Block(_, inner) => has_priority(inner),
    }
}

impl Lowering<'_> {
    pub(super) fn alt(&mut self, priority: bool, alternatives: &[Alternative], span: Span) {
        // Which guard a `PRI ALT` takes depends on when it looks.
        let is_prioritised = priority || alternatives.iter().any(has_priority);
        let runs_ahead = !is_prioritised && !self.analysis.sharing.contains(span);
        self.wait_for(span, runs_ahead, |this, pass| {
            alternatives
                .iter()
                .for_each(|alternative| this.alternative(alternative, priority, pass));
        });
    }

    /// Waits until an output is ready on a channel, and leaves it there.
    pub(super) fn await_output(&mut self, channel: Value, span: Span) {
        self.wait_for(span, false, |this, pass| match pass {
            Pass::Scan(done) => {
                let ready = this.ready(channel);
                this.code.jump_if(ready, done);
            }
            Pass::Enable => this.code.run(Instruction::Enable { channel }),
        });
    }

    fn wait_for(&mut self, span: Span, runs_ahead: bool, guards: impl Fn(&mut Self, Pass)) {
        let site = self.site(span);
        self.code.run(Instruction::AltStart { runs_ahead, site });
        let done = self.code.begin();
        self.code.begin();
        guards(self, Pass::Scan(done));
        guards(self, Pass::Enable);
        self.code.run(Instruction::AltWait { site });
        self.end_open_loop(span);
        self.code.end(Shape::Block);
    }

    fn ready(&mut self, channel: Value) -> Value {
        self.code
            .define(Type::I8, |to| Instruction::Ready { to, channel })
    }

    fn alternative(&mut self, alternative: &Alternative, priority: bool, pass: Pass) {
        self.scoped(|this| match alternative {
            Alternative::Guarded(guarded) => {
                let next = this.code.begin();
                guarded
                    .condition
                    .iter()
                    .for_each(|condition| this.jump_when(condition, false, next));
                match pass {
                    Pass::Scan(done) => {
                        this.take_guard(guarded, next);
                        this.process(&guarded.body);
                        this.code.jump(done);
                    }
                    Pass::Enable => this.enable_guard(guarded),
                }
                this.code.end(Shape::Block);
            }
            Alternative::Nested {
                priority,
                alternatives,
            } => {
                alternatives
                    .iter()
                    .for_each(|inner| this.alternative(inner, *priority, pass));
            }
            Alternative::Replicated(replicator, inner) => {
                let body = |this: &mut Self| this.alternative(inner, priority, pass);
                match pass {
                    Pass::Scan(_) if !priority => this.replicate_in_turn(replicator, body),
                    _ => this.replicate(replicator, body),
                }
            }
            Alternative::Block(specifications, inner) => {
                this.specifications(specifications);
                this.alternative(inner, priority, pass);
            }
        });
    }

    /// Goes round the indices from the one after where the last scan stopped. That is fair, and
    /// finds a guard at once when most are ready.
    fn replicate_in_turn(&mut self, replicator: &Replicator, body: impl FnOnce(&mut Self)) {
        let indices = self.indices(replicator);
        let turn = self.code.lasting_variable(Type::I32);
        let zero = self.code.int(Type::I32, 0);
        self.repeat(
            zero,
            indices.count,
            self.program[replicator.index].span,
            |this, _| {
                let position = this.code.get(turn);
                let inside = this
                    .code
                    .compare(Comparison::LessUnsigned, position, indices.count);
                let position = this.code.select(inside, position, zero);
                let valid = this
                    .code
                    .compare(Comparison::LessUnsigned, position, indices.count);
                this.code.assume(valid);
                let next = this.code.offset(position, 1);
                this.code.set(turn, next);
                this.bind_index(replicator.index, indices, position);
                body(this);
            },
        );
    }

    /// Makes the guard's input if it is ready, and else jumps to `next`.
    fn take_guard(&mut self, guarded: &Guarded, next: Label) {
        match &guarded.input {
            None => {}
            Some(input @ (Input::Channel { channel, .. } | Input::Variant { channel, .. })) => {
                let channel = self.channel(channel, guarded.span);
                let ready = self.ready(channel.word);
                self.code.jump_unless(ready, next);
                self.message(channel, input);
            }
            Some(Input::Delay { timer, time }) => {
                self.element(timer);
                let (time, now) = (self.scalar(time), self.now(guarded.span));
                let due = self.after(now, time);
                self.code.jump_unless(due, next);
            }
            Some(input) => self.input(input, guarded.span),
        }
    }

    fn enable_guard(&mut self, guarded: &Guarded) {
        match &guarded.input {
            Some(Input::Channel { channel, .. } | Input::Variant { channel, .. }) => {
                let channel = self.channel(channel, guarded.span).word;
                self.code.run(Instruction::Enable { channel });
            }
            Some(Input::Delay { time, .. }) => {
                let until = self.scalar(time);
                self.code.run(Instruction::EnableTimer { until });
            }
            // The scan would have taken any other guard whose condition is true.
            _ => {}
        }
    }
}
