//! `ASM` and `GUY` blocks that only compute, translated to ordinary processes.
//!
//! The transputer's evaluation stack becomes three variables, `a`, `b` and `c`. There are no real
//! addresses: a register that holds one holds an offset in bytes, and the translator remembers into
//! which variable. So every load and store is checked against that variable's bounds.

mod floating;
mod instructions;

use std::collections::HashMap;

use super::Parser;
use super::translation::Parts;
use crate::lexer::Kind;
use crate::session::{Fallible, Reported, Symbol};
use crate::syntax::{
    CaseOption, Expression, ExpressionKind, Identifier, Process, ProcessKind, Scoped,
};
use crate::{Diagnostic, Dialect, Span};
use instructions::{OPERATIONS, fpu_entry, operation};

const LOAD_WORD: &str =
    "VAL []BYTE memory RETYPES E0:\n[4]BYTE word RETYPES a:\nword := [memory FROM at FOR 4]";
const LOAD_BYTE: &str = "VAL []BYTE memory RETYPES E0:\na := INT memory[at]";
const STORE_WORD: &str =
    "[]BYTE memory RETYPES E0:\nVAL [4]BYTE word RETYPES b:\n[memory FROM at FOR 4] := word";
const STORE_BYTE: &str = "[]BYTE memory RETYPES E0:\nmemory[at] := BYTE (b /\\ #FF)";

/// A byte at a time, since the two may be parts of one variable.
const MOVE: &str = "SEQ each = 0 FOR a\n  BYTE byte:\n  SEQ\n    VAL []BYTE from RETYPES E1:\n    byte := from[c + each]\n    []BYTE to RETYPES E0:\n    to[b + each] := byte";

/// The instructions from one label or jump to the next.
struct Run {
    processes: Vec<Process>,
    /// Where it jumps, and whether it does so only when `a` is zero.
    jump: Option<(Identifier, bool)>,
    span: Span,
}

/// A block that is being translated.
struct Block {
    runs: Vec<Run>,
    labels: HashMap<Symbol, usize>,
    /// For `a`, `b` and `c`, the variable that it holds an address in.
    bases: [Option<Expression>; 3],
    /// What the last instruction loaded, if that is a known constant.
    constant: Option<u64>,
    uses_fpu: bool,
}

impl Block {
    fn start_run(&mut self, span: Span) {
        self.runs.push(Run {
            processes: Vec::new(),
            jump: None,
            span,
        });
    }

    fn run(&mut self) -> &mut Run {
        self.runs.last_mut().expect("a block starts with a run")
    }

    fn push(&mut self, base: Option<Expression>) {
        self.bases.rotate_right(1);
        self.bases[0] = base;
    }

    fn pop(&mut self) -> Option<Expression> {
        self.bases.rotate_left(1);
        self.bases[2].take()
    }
}

impl Parser<'_, '_> {
    pub(super) fn assembly(&mut self) -> Fallible<ProcessKind> {
        let span = self.advance();
        self.extension(span, "transputer code", Dialect::Toolset);
        let mut block = Block {
            runs: Vec::new(),
            labels: HashMap::new(),
            bases: Default::default(),
            constant: None,
            uses_fpu: false,
        };
        block.start_run(span);
        // What the registers hold after an instruction that is refused is not known.
        let failures = self.failures;
        self.components(|parser| {
            if parser.failures > failures {
                Err(Reported)
            } else {
                parser.instruction(&mut block)
            }
        })?;
        if self.failures > failures {
            return Err(Reported);
        }
        let uses_fpu = block.uses_fpu;
        let mut body = self.join(block, span)?;
        if uses_fpu {
            body = self.translate(floating::REGISTERS, Parts::default().and([body]), span)?;
        }
        Ok(self
            .translate(
                "INT a, b, c:\nSEQ\n  a, b, c := 0, 0, 0\n  P0",
                Parts::default().and([body]),
                span,
            )?
            .kind)
    }

    fn instruction(&mut self, block: &mut Block) -> Fallible<()> {
        let span = self.line_span();
        let loaded = block.constant.take();
        if self.eat(Kind::Colon) {
            let label = self.identifier()?;
            block.start_run(span);
            block.bases = Default::default();
            return match block.labels.insert(label.symbol, block.runs.len() - 1) {
                None => Ok(()),
                Some(first) => self.refuse(
                    Diagnostic::error(span, "this label appears twice")
                        .also(block.runs[first].span, "first here"),
                ),
            };
        }
        // Some mnemonics are also operators, after which a line would go on.
        let mut mnemonic = self.session.sources.text(self.span()).to_ascii_uppercase();
        self.position += 1;
        if mnemonic == "OPR" {
            let operand = self.expression()?;
            mnemonic = self.decode(self.known_number(&operand), operation, span)?;
        }
        if mnemonic == "FPENTRY" {
            mnemonic = self.decode(loaded, fpu_entry, span)?;
            self.take_numbers(block, 1, span)?;
            self.emit(block, "a, b := b, c", [], span)?;
        }
        match mnemonic.as_str() {
            "J" | "CJ" => {
                let _ = self.eat(Kind::Colon) || self.eat(Kind::Dot);
                block.run().jump = Some((self.identifier()?, mnemonic == "CJ"));
                block.start_run(span);
                block.pop();
                Ok(())
            }
            "LD" | "LDL" | "LDC" | "LDAB" | "LDABC" | "LDLP" => {
                let operands = self.operands(&mnemonic, span, |parser| {
                    Ok((
                        parser.eat_word("ADDRESSOF") || mnemonic == "LDLP",
                        parser.expression()?,
                    ))
                })?;
                block.constant = self.known_number(&operands[0].1);
                operands
                    .into_iter()
                    .rev()
                    .try_for_each(|(is_address, operand)| {
                        self.load(block, operand, is_address, span)
                    })
            }
            "ST" | "STL" | "STAB" | "STABC" => self
                .operands(&mnemonic, span, Self::operand)?
                .into_iter()
                .try_for_each(|variable| {
                    self.take_numbers(block, 1, span)?;
                    let word = Expression::new(
                        ExpressionKind::Word(Box::new(self.private("a", span))),
                        variable.span,
                    );
                    self.emit(
                        block,
                        "SEQ\n  E0 := E1\n  a, b := b, c",
                        [variable, word],
                        span,
                    )
                }),
            "ADC" | "EQC" | "LDNLP" | "LDNL" | "STNL" => {
                let operand = self.expression()?;
                self.with_operand(block, &mnemonic, operand, span)
            }
            _ if mnemonic.starts_with("FP") => self.floating_point(block, &mnemonic, span),
            _ => self.without_operand(block, &mnemonic, span),
        }
    }

    /// The value of a literal, or of the nearest earlier `VAL` that names one.
    pub(super) fn known_number(&self, operand: &Expression) -> Option<u64> {
        match &operand.kind {
            ExpressionKind::Decimal(number) | ExpressionKind::Hexadecimal(number) => Some(*number),
            ExpressionKind::Decorated(inner, _) | ExpressionKind::Parenthesised(inner) => {
                self.known_number(inner)
            }
            ExpressionKind::Name(name) => self.literals.get(&name.symbol).copied(),
            _ => None,
        }
    }

    /// The mnemonic of the instruction that a number stands for.
    fn decode(
        &mut self,
        number: Option<u64>,
        table: fn(u64) -> Option<&'static str>,
        span: Span,
    ) -> Fallible<String> {
        let error = match number.map(|number| (number, table(number))) {
            Some((_, Some(mnemonic))) => return Ok(mnemonic.to_owned()),
            Some((number, None)) => cannot_run(&format!("with the code #{number:02X}"), span),
            None if self.failures > 0 => return Err(Reported),
            None => Diagnostic::error(span, "the code of this instruction is not known")
                .help("give it as a number, or as the name of one"),
        };
        Err(self.session.report(error))
    }

    /// One operand for each register that a mnemonic such as `LDAB` names.
    fn operands<T>(
        &mut self,
        mnemonic: &str,
        span: Span,
        operand: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<Vec<T>> {
        let wanted = if mnemonic.contains("AB") {
            mnemonic.len() - 2
        } else {
            1
        };
        let operands = self.separated(Kind::Comma, operand)?;
        if operands.len() != wanted {
            return self.refuse(Diagnostic::error(
                span,
                format!(
                    "{mnemonic} takes {wanted}, not {}, operands",
                    operands.len()
                ),
            ));
        }
        Ok(operands)
    }

    fn emit(
        &mut self,
        block: &mut Block,
        source: &str,
        parts: impl Into<Vec<Expression>>,
        span: Span,
    ) -> Fallible<()> {
        let process = self.translate(source, Parts::of(parts), span)?;
        block.run().processes.push(process);
        Ok(())
    }

    fn load(
        &mut self,
        block: &mut Block,
        operand: Expression,
        is_address: bool,
        span: Span,
    ) -> Fallible<()> {
        if !is_address {
            block.push(None);
            let word = Expression::new(ExpressionKind::Word(Box::new(operand)), span);
            return self.emit(block, "a, b, c := E0, a, b", [word], span);
        }
        // The address of a component may be used to reach its neighbours.
        let (base, source, parts) = match &operand.kind {
            ExpressionKind::Subscript(array, index) => (
                (**array).clone(),
                "a, b, c := E1 * (BYTESIN (E0) / (SIZE E0)), a, b",
                vec![(**array).clone(), (**index).clone()],
            ),
            _ => (operand, "a, b, c := 0, a, b", Vec::new()),
        };
        block.push(Some(base));
        self.emit(block, source, parts, span)
    }

    /// Pops registers that must not hold addresses, which have no numeric value here.
    fn take_numbers(&mut self, block: &mut Block, registers: usize, span: Span) -> Fallible<()> {
        match (0..registers).filter_map(|_| block.pop()).last() {
            None => Ok(()),
            Some(base) => {
                let error =
                    Diagnostic::error(span, "an address can be used only to load and store");
                self.refuse(error.also(base.span, "it is an address in this"))
            }
        }
    }

    fn take_address(&mut self, block: &mut Block, span: Span) -> Fallible<Expression> {
        block.pop().ok_or(()).or_else(|()| {
            let error = Diagnostic::error(span, "this needs the address of a variable");
            self.refuse(error.help("load one with LDLP or LD ADDRESSOF, with no label in between"))
        })
    }

    fn with_operand(
        &mut self,
        block: &mut Block,
        mnemonic: &str,
        operand: Expression,
        span: Span,
    ) -> Fallible<()> {
        match mnemonic {
            "ADC" => self.emit(block, "a := a + E0", [operand], span),
            "LDNLP" => self.emit(block, "a := a PLUS (E0 TIMES 4)", [operand], span),
            "EQC" => {
                self.take_numbers(block, 1, span)?;
                block.push(None);
                self.emit(block, "a := INT (a = E0)", [operand], span)
            }
            _ => {
                self.emit(block, "a := a PLUS (E0 TIMES 4)", [operand], span)?;
                self.access(
                    block,
                    if mnemonic == "LDNL" {
                        LOAD_WORD
                    } else {
                        STORE_WORD
                    },
                    span,
                )
            }
        }
    }

    /// A load or store at the address in `a`.
    fn access(&mut self, block: &mut Block, source: &str, span: Span) -> Fallible<()> {
        let base = self.take_address(block, span)?;
        let access = self.translate(source, Parts::of([base]), span)?;
        let is_store = source == STORE_WORD || source == STORE_BYTE;
        let around = if is_store {
            self.take_numbers(block, 1, span)?;
            "INITIAL INT at IS a:\nSEQ\n  P0\n  a := c"
        } else {
            block.push(None);
            "INITIAL INT at IS a:\nP0"
        };
        let process = self.translate(around, Parts::default().and([access]), span)?;
        block.run().processes.push(process);
        Ok(())
    }

    fn without_operand(&mut self, block: &mut Block, mnemonic: &str, span: Span) -> Fallible<()> {
        let source = match mnemonic {
            "LB" => return self.access(block, LOAD_BYTE, span),
            "SB" => return self.access(block, STORE_BYTE, span),
            "MOVE" => {
                self.take_numbers(block, 1, span)?;
                let (to, from) = (
                    self.take_address(block, span)?,
                    self.take_address(block, span)?,
                );
                return self.emit(block, MOVE, [to, from], span);
            }
            "REV" => {
                block.bases.swap(0, 1);
                "a, b := b, a"
            }
            "DUP" => {
                block.push(block.bases[0].clone());
                "b, c := a, b"
            }
            "POP" => {
                block.bases.rotate_left(1);
                "a, b, c := b, c, a"
            }
            "BSUB" | "WSUB" | "WSUBDB" => {
                if mnemonic == "BSUB" && block.bases[0].is_none() {
                    block.bases.swap(0, 1);
                }
                let base = block.pop();
                self.take_numbers(block, 1, span)?;
                block.push(base);
                match mnemonic {
                    "BSUB" => "a, b := a PLUS b, c",
                    "WSUB" => "a, b := a PLUS (b TIMES 4), c",
                    _ => "a, b := a PLUS (b TIMES 8), c",
                }
            }
            _ => {
                let Some(&(_, takes, leaves, source)) =
                    OPERATIONS.iter().find(|(name, ..)| *name == mnemonic)
                else {
                    return Err(self.session.report(cannot_run(mnemonic, span)));
                };
                self.take_numbers(block, takes, span)?;
                (0..leaves).for_each(|_| block.push(None));
                source
            }
        };
        self.emit(block, source, [], span)
    }

    /// One process from the runs. Jumps become a loop that chooses the next run by its number.
    fn join(&mut self, block: Block, span: Span) -> Fallible<Process> {
        if block.runs.iter().all(|run| run.jump.is_none()) {
            return Ok(Process::sequence(
                block
                    .runs
                    .into_iter()
                    .flat_map(|run| run.processes)
                    .collect(),
                span,
            ));
        }
        let number = |run: usize| Expression::new(ExpressionKind::Decimal(run as u64), span);
        let end = number(block.runs.len());
        let mut options = Vec::new();
        for (
            position,
            Run {
                mut processes,
                jump,
                span,
            },
        ) in block.runs.into_iter().enumerate()
        {
            let (source, target) = match jump {
                None => ("next := E0", position + 1),
                Some((label, conditional)) => {
                    let Some(&target) = block.labels.get(&label.symbol) else {
                        return self.refuse(Diagnostic::error(
                            label.span,
                            "this label is not in this block",
                        ));
                    };
                    (
                        if conditional {
                            "IF\n  a = 0\n    next := E0\n  TRUE\n    a, b, next := b, c, E1"
                        } else {
                            "next := E0"
                        },
                        target,
                    )
                }
            };
            processes.push(self.translate(
                source,
                Parts::of([number(target), number(position + 1)]),
                span,
            )?);
            let item = CaseOption {
                values: vec![number(position)],
                body: Process::sequence(processes, span),
                span,
            };
            options.push(Scoped {
                specifications: Vec::new(),
                item,
            });
        }
        let choose = Process {
            kind: ProcessKind::Case(Box::new(self.private("next", span)), options),
            span,
        };
        self.translate(
            "INITIAL INT next IS 0:\nWHILE next < E0\n  P0",
            Parts::of([end]).and([choose]),
            span,
        )
    }
}

fn cannot_run(instruction: &str, span: Span) -> Diagnostic {
    let help = "it runs only those that compute: loads and stores, arithmetic, long arithmetic, floating point, shifts and jumps";
    Diagnostic::error(
        span,
        format!("occrun cannot run the instruction {instruction}"),
    )
    .help(help)
}
