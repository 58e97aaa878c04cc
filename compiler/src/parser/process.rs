//! Processes, and the choices, options, alternatives and variants inside them.

use super::{Context, Parser, is_occam_pi};
use crate::lexer::Kind;
use crate::session::Fallible;
use crate::syntax::{
    Alternation, Alternative, Broken, CaseOption, Choice, Construction, Expression, ExpressionKind,
    Guarded, Input, InputKind, Item, Process, ProcessKind, Replicator, Scoped, Variant,
};
use crate::tree::ParKind;
use crate::{Diagnostic, Dialect, Span};

impl Process {
    pub(super) fn skip(span: Span) -> Self {
        Self {
            kind: ProcessKind::Skip,
            span,
        }
    }

    pub(super) fn broken(broken: Box<Broken>, span: Span) -> Self {
        Self {
            kind: ProcessKind::Broken(broken),
            span,
        }
    }

    /// What stands where one process should. If there are several, that has been reported.
    pub(super) fn one_of(mut processes: Vec<Self>) -> Self {
        if processes.len() == 1 {
            return processes.swap_remove(0);
        }
        let span = processes[0].span;
        Self::broken(
            Box::new(Broken {
                components: processes,
                ..Broken::default()
            }),
            span,
        )
    }

    pub(super) fn sequence(components: Vec<Self>, span: Span) -> Self {
        Self {
            kind: ProcessKind::Seq(Construction {
                replicator: None,
                components,
            }),
            span,
        }
    }
}

impl From<Scoped<Process>> for Process {
    fn from(scoped: Scoped<Self>) -> Self {
        match scoped.specifications.first() {
            None => scoped.item,
            Some(first) => Self {
                span: first.span,
                kind: ProcessKind::Block(Box::new(scoped)),
            },
        }
    }
}

impl Parser<'_, '_> {
    pub(super) fn process(&mut self) -> Fallible<Process> {
        let bare = |parser: &mut Self| parser.with_clock(Self::bare_process);
        Ok(self.scoped(Context::Process, bare, |broken| broken).into())
    }

    /// From here to the end of the line, and of any that continue it.
    pub(super) fn line_span(&self) -> Span {
        let mut last = self.position;
        loop {
            match self.token_at(last + 1).kind {
                Kind::End => break,
                Kind::Line if !self.continues_line(self.token_at(last).kind) => break,
                _ => last += 1,
            }
        }
        self.span().to(self.token_at(last).span)
    }

    fn bare_process(&mut self) -> Fallible<Process> {
        if let Some(part) = self.process_part() {
            return Ok(part);
        }
        let span = self.line_span();
        let kind = match (self.peek(), self.peek_at(1)) {
            (Kind::Skip, _) => self.keyword_process(ProcessKind::Skip),
            (Kind::Stop, _) => self.keyword_process(ProcessKind::Stop),
            (Kind::Seq, _) => ProcessKind::Seq(self.construction("SEQ", Self::process)?),
            (Kind::Par, _) | (Kind::Pri | Kind::Placed, Kind::Par) => self.parallel()?,
            (Kind::Processor, _) => self.processor()?,
            (Kind::If, _) => ProcessKind::If(self.construction("IF", Self::choice)?),
            (Kind::Alt, _) | (Kind::Pri, Kind::Alt) => ProcessKind::Alt(self.alternation()?),
            (Kind::Case, _) => {
                self.advance();
                let selector = self.expression()?;
                ProcessKind::Case(Box::new(selector), self.components(Self::case_option)?)
            }
            (Kind::While, _) => {
                self.advance();
                let condition = self.condition()?;
                ProcessKind::While(Box::new(condition), Box::new(self.body("WHILE")?))
            }
            (Kind::Asm, _) => self.assembly()?,
            (_, Kind::Line) if self.word_at(0) == Some("GUY") => self.assembly()?,
            (Kind::Name(_), _) if self.dialect == Dialect::Occam1 => self.occam1_action(span)?,
            (Kind::Name(_) | Kind::OpenSquare, _) => self.action(span)?,
            (Kind::Else, _) => return self.misplaced_else(),
            _ => return self.expected("a process"),
        };
        Ok(Process { kind, span })
    }

    fn keyword_process(&mut self, kind: ProcessKind) -> ProcessKind {
        self.advance();
        kind
    }

    fn misplaced_else<T>(&mut self) -> Fallible<T> {
        let error = self.error_here("ELSE stands only in a CASE");
        self.refuse(error.help("the last choice of an IF is written `TRUE`"))
    }

    /// The one process that is indented under this line.
    pub(super) fn body(&mut self, owner: &str) -> Fallible<Process> {
        self.some_components(owner, 1, Self::process)
            .map(Process::one_of)
    }

    /// A keyword, perhaps a replicator, and the components below.
    pub(super) fn construction<T>(
        &mut self,
        keyword: &str,
        component: fn(&mut Self) -> Fallible<T>,
    ) -> Fallible<Construction<T>> {
        self.advance();
        if self.at_line_end() {
            return Ok(Construction {
                replicator: None,
                components: self.components(component)?,
            });
        }
        if self.peek_at(1) != Kind::Equal && keyword == "IF" {
            let error = self.error_here("IF stands alone on its line, or has a replicator");
            return self.refuse(
                error.help("put each condition on a line of its own, indented under the IF"),
            );
        }
        let replicator = Some(Box::new(self.replicator()?));
        let components = self.some_components(&format!("a replicated {keyword}"), 1, component)?;
        Ok(Construction {
            replicator,
            components,
        })
    }

    fn replicator(&mut self) -> Fallible<Replicator> {
        let index = self.identifier()?;
        self.expect(Kind::Equal)?;
        if self.dialect == Dialect::Occam1 {
            return self.occam1_replicator(index);
        }
        let start = self.expression()?;
        self.replicator_from(index, start)
    }

    fn parallel(&mut self) -> Fallible<ProcessKind> {
        let kind = if self.eat(Kind::Pri) {
            ParKind::Priority
        } else if self.eat(Kind::Placed) {
            ParKind::Placed
        } else {
            ParKind::Plain
        };
        let mut construction = self.construction("PAR", Self::process)?;
        if kind == ParKind::Placed && self.dialect == Dialect::Occam1 {
            number_processors(&mut construction);
        }
        Ok(ProcessKind::Par(kind, construction))
    }

    fn processor(&mut self) -> Fallible<ProcessKind> {
        self.advance();
        let number = self.expression()?;
        if let Kind::Name(_) = self.peek() {
            let span = self.advance();
            self.extension(span, "the type of a processor", Dialect::Toolset);
        }
        Ok(ProcessKind::Processor(
            Box::new(number),
            Box::new(self.body("PROCESSOR")?),
        ))
    }

    /// An assignment, input, output or call.
    fn action(&mut self, span: Span) -> Fallible<ProcessKind> {
        let first = self.operand()?;
        match self.peek() {
            Kind::Comma | Kind::Becomes => {
                let mut targets = vec![first];
                while self.eat(Kind::Comma) {
                    targets.push(self.operand()?);
                }
                self.expect(Kind::Becomes)?;
                Ok(ProcessKind::Assign(targets, self.expressions()?))
            }
            Kind::Bang => {
                self.advance();
                Ok(ProcessKind::Output(Box::new(first), self.items()?))
            }
            Kind::Query | Kind::DoubleQuery => {
                let (input, after) = self.input(first, None)?;
                let input = ProcessKind::Input(Box::new(input));
                Ok(match after {
                    None => input,
                    Some(after) => {
                        Process::sequence(vec![Process { kind: input, span }, after], span).kind
                    }
                })
            }
            Kind::Equal => {
                let error = self.error_here("`=` compares, so this line does nothing");
                self.refuse(error.help("to assign, write `:=`").fix(self.span(), ":="))
            }
            _ => match first.kind {
                ExpressionKind::Call(name, arguments) => {
                    self.pass_stray_semicolon();
                    Ok(ProcessKind::Call(name, arguments))
                }
                ExpressionKind::Name(name)
                    if self.at_line_end() && !is_occam_pi(self.session.spelling(name.symbol)) =>
                {
                    let error = Diagnostic::error(name.span, "a name alone is not a process");
                    let help = format!(
                        "to call it, write `{} ()`",
                        self.session.spelling(name.symbol)
                    );
                    self.refuse(error.help(help).fix(name.span.after(), " ()"))
                }
                _ => self.expected("`:=`, `?` or `!`"),
            },
        }
    }

    /// The toolset's compiler let one end a call.
    fn pass_stray_semicolon(&mut self) {
        if self.dialect == Dialect::Toolset
            && self.peek() == Kind::Semicolon
            && matches!(self.peek_at(1), Kind::Line | Kind::End)
        {
            let warning = Diagnostic::warning(self.span(), "this `;` is ignored")
                .help("a call needs nothing after it");
            self.session.report(warning.fix(self.span(), ""));
            self.position += 1;
        }
    }

    fn items(&mut self) -> Fallible<Vec<Item>> {
        let items = self.separated(Kind::Semicolon, |parser| {
            let first = parser.expression()?;
            Ok(match parser.eat(Kind::DoubleColon) {
                true => Item {
                    count: Some(first),
                    value: parser.expression()?,
                },
                false => Item {
                    count: None,
                    value: first,
                },
            })
        })?;
        if self.peek() == Kind::Comma {
            let error = self.error_here("the parts of a message are separated by `;`");
            return self.refuse(error.fix(self.span(), ";"));
        }
        Ok(items)
    }

    /// From the `?` or `??` on. Also gives the process that follows it below, which a guard must have.
    fn input(
        &mut self,
        source: Expression,
        guard: Option<&str>,
    ) -> Fallible<(Input, Option<Process>)> {
        let extended = self.peek() == Kind::DoubleQuery;
        let mark = self.advance();
        if extended {
            self.extension(mark, "the extended input `??`", Dialect::Kroc);
        }
        let (kind, after) = if !extended && self.eat(Kind::After) {
            let time = self.expression()?;
            (InputKind::After(time), self.after_input(false, guard)?.1)
        } else if !self.eat(Kind::Case) {
            let items = self.items()?;
            let (during, after) = self.after_input(extended, guard)?;
            (InputKind::Items(items, during), after)
        } else if self.at_line_end() {
            let variant = |parser: &mut Self| {
                let (variant, body) = parser.variant(extended, Some("a variant"))?;
                Ok(Variant {
                    body: body.unwrap_or(Process::skip(mark)),
                    ..variant
                })
            };
            let broken = |body: Process| Variant {
                tag: None,
                items: Vec::new(),
                during: None,
                span: body.span,
                body,
            };
            let variants =
                self.components(|parser| Ok(parser.scoped(Context::Process, variant, broken)))?;
            (InputKind::Case(variants), None)
        } else {
            let (item, after) = self.variant(extended, guard)?;
            (
                InputKind::Case(vec![Scoped {
                    specifications: Vec::new(),
                    item,
                }]),
                after,
            )
        };
        Ok((Input { source, kind }, after))
    }

    /// A tagged list with `SKIP` for its body, and the process that follows it below.
    fn variant(
        &mut self,
        extended: bool,
        owner: Option<&str>,
    ) -> Fallible<(Variant, Option<Process>)> {
        let tag = self.identifier()?;
        let items = if self.eat(Kind::Semicolon) {
            self.items()?
        } else {
            Vec::new()
        };
        let span = self.since(tag.span);
        let (during, after) = self.after_input(extended, owner)?;
        Ok((
            Variant {
                tag: Some(tag),
                items,
                during,
                body: Process::skip(span),
                span,
            },
            after,
        ))
    }

    /// The processes under an input: one during an extended rendezvous, and one afterwards.
    fn after_input(
        &mut self,
        extended: bool,
        owner: Option<&str>,
    ) -> Fallible<(Option<Process>, Option<Process>)> {
        if !extended {
            return Ok((None, owner.map(|owner| self.body(owner)).transpose()?));
        }
        let mut processes = self
            .some_components("an extended input", 2, Self::process)?
            .into_iter();
        Ok((processes.next(), processes.next()))
    }

    fn choice(&mut self) -> Fallible<Scoped<Choice>> {
        let choice = |parser: &mut Self| match parser.peek() {
            Kind::If => parser.construction("IF", Self::choice).map(Choice::Nested),
            Kind::Else => parser.misplaced_else(),
            _ => {
                let condition = parser.condition()?;
                if matches!(parser.peek(), Kind::Becomes | Kind::Query | Kind::Bang) {
                    let error =
                        Diagnostic::error(condition.span, "expected a condition, found a process");
                    return parser.refuse(error.help(
                        "under IF come conditions, each with its process indented under it",
                    ));
                }
                Ok(Choice::Guarded(condition, parser.body("a condition")?))
            }
        };
        Ok(self.scoped(Context::Expression, choice, Choice::Broken))
    }

    fn case_option(&mut self) -> Fallible<Scoped<CaseOption>> {
        let option = |parser: &mut Self| {
            let span = parser.line_span();
            let values = if parser.eat(Kind::Else) {
                Vec::new()
            } else {
                parser.expressions()?
            };
            Ok(CaseOption {
                values,
                body: parser.body("an option")?,
                span,
            })
        };
        let broken = |body: Process| CaseOption {
            values: vec![Expression::new(ExpressionKind::Broken, body.span)],
            span: body.span,
            body,
        };
        Ok(self.scoped(Context::Expression, option, broken))
    }

    fn alternation(&mut self) -> Fallible<Alternation> {
        let priority = self.eat(Kind::Pri);
        Ok(Alternation {
            priority,
            construction: self.construction("ALT", Self::alternative)?,
        })
    }

    fn alternative(&mut self) -> Fallible<Scoped<Alternative>> {
        let mut needed = Vec::new();
        let alternative = |parser: &mut Self| match (parser.peek(), parser.peek_at(1)) {
            (Kind::Alt, _) | (Kind::Pri, Kind::Alt) => {
                parser.alternation().map(Alternative::Nested)
            }
            _ if parser.dialect == Dialect::Occam1 => {
                let translated = parser.occam1_guarded()?;
                needed = translated.specifications;
                Ok(translated.item)
            }
            _ => parser
                .guarded()
                .map(|guarded| Alternative::Guarded(Box::new(guarded))),
        };
        let mut scoped = self.scoped(Context::Expression, alternative, Alternative::Broken);
        scoped.specifications.append(&mut needed);
        Ok(scoped)
    }

    fn guarded(&mut self) -> Fallible<Guarded> {
        let span = self.line_span();
        let mut condition = None;
        let mut source = None;
        if self.peek() == Kind::Skip {
            self.extension(span, "SKIP as a guard with no condition", Dialect::Toolset);
        } else {
            // Here `??` is an input, and not an operator.
            let element = self.past_brackets(usize::from(self.word_at(0).is_some()));
            source = Some(if self.peek_at(element) == Kind::DoubleQuery {
                self.operand()?
            } else {
                self.expression()?
            });
            if self.eat(Kind::Ampersand) {
                condition = source.take();
            }
        }
        if source.is_none() && self.eat(Kind::Skip) {
            return Ok(Guarded {
                condition,
                input: None,
                body: self.body("a guard")?,
                span,
            });
        }
        let source = source.map_or_else(|| self.operand(), Ok)?;
        match self.peek() {
            Kind::Query | Kind::DoubleQuery => {
                let (input, body) = self.input(source, Some("a guard"))?;
                Ok(Guarded {
                    condition,
                    input: Some(input),
                    body: body.unwrap_or(Process::skip(span)),
                    span,
                })
            }
            Kind::Bang => {
                let error = self.error_here("an output cannot be a guard");
                self.refuse(
                    error.help("have the receiver send a request, and use that input as the guard"),
                )
            }
            _ => {
                let error = Diagnostic::error(span, "this is not a guard");
                self.refuse(
                    error.help("a guard is an input, `condition & input` or `condition & SKIP`"),
                )
            }
        }
    }
}

/// The first occam had no `PROCESSOR`: each component of a `PLACED PAR` had a processor to itself.
fn number_processors(construction: &mut Construction<Process>) {
    fn is_placement(process: &Process) -> bool {
        match &process.kind {
            ProcessKind::Block(block) => is_placement(&block.item),
            kind => matches!(
                kind,
                ProcessKind::Processor(..) | ProcessKind::Par(ParKind::Placed, _)
            ),
        }
    }
    if construction.components.iter().any(is_placement) {
        return;
    }
    for (position, component) in construction.components.iter_mut().enumerate() {
        let span = component.span;
        let number = match &construction.replicator {
            Some(replicator) => ExpressionKind::Name(replicator.index),
            None => ExpressionKind::Decimal(position as u64),
        };
        let body = std::mem::replace(component, Process::skip(span));
        component.kind =
            ProcessKind::Processor(Box::new(Expression::new(number, span)), Box::new(body));
    }
}
