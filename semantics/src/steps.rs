//! One run, printed as labelled transitions.

use std::io::{self, Write};

use crate::reference::configuration::Control;
use crate::reference::{
    Configuration, Doubt, Event, Fault, Log, Scene, Semantics, ThreadId, Transition,
};
use crate::trace::{situation, table};
use crate::{Limit, Limits, Model, Rule};

/// How a run ends.
#[derive(Debug)]
pub enum Ending {
    /// The terminal configuration `σ`.
    Terminated,
    /// The terminal configuration `abortion`, for this reason.
    Aborted(Fault),
    /// No transition is left. The text says who waits for what.
    Deadlock(String),
    /// The semantics does not say what happens next.
    Lost(Doubt),
    /// It was cut short. Each step counts as a state.
    Limit(Limit),
}

/// Writes a line for each step: its number, the process, the label, the rules and the source.
/// Processes take turns, and an `ALT` takes its first guard that is ready, unless a `seed` asks
/// for a random schedule.
pub fn print(
    model: &Model,
    limits: Limits,
    seed: Option<u64>,
    out: &mut dyn Write,
) -> io::Result<Ending> {
    let (mut semantics, mut configuration) = Semantics::start(model, limits);
    let mut random = seed.map(fastrand::Rng::with_seed);
    let mut last = ThreadId::MAIN;
    for number in 1..=limits.states {
        let all = semantics.transitions(&configuration);
        let Some(first) = all.first() else {
            return Ok(ending(model, &configuration));
        };
        let transition = match &mut random {
            Some(random) => all[random.usize(..all.len())],
            None => *all.iter().find(|it| it.thread > last).unwrap_or(first),
        };
        last = transition.thread;
        match describe(&mut semantics, &mut configuration, transition) {
            Ok(line) => writeln!(out, "{number:>4}  {line}")?,
            Err(limit) => return Ok(Ending::Limit(limit)),
        }
    }
    Ok(match semantics.transitions(&configuration).is_empty() {
        true => ending(model, &configuration),
        false => Ending::Limit(Limit::States),
    })
}

fn ending(model: &Model, configuration: &Configuration) -> Ending {
    match (configuration.faults().next(), configuration.doubt()) {
        (Some((_, fault)), _) => Ending::Aborted(fault.clone()),
        (_, Some(doubt)) => Ending::Lost(doubt.clone()),
        _ if configuration.has_ended() => Ending::Terminated,
        _ => {
            let rows = situation(model, configuration, None).into_iter();
            let rows = rows.map(|(actor, what)| [actor.name, what, model.location(actor.span)]);
            Ending::Deadlock(table(rows.collect()))
        }
    }
}

/// Takes a transition.
fn describe<'p>(
    semantics: &mut Semantics<'p>,
    configuration: &mut Configuration<'p>,
    transition: Transition,
) -> Result<String, Limit> {
    let (model, id) = (semantics.model, transition.thread);
    let span = match &configuration.thread(id).control {
        Control::Run(command) => command.span,
        Control::Output(offer) => offer.output.span,
        Control::Input(request) => request.span,
        Control::Alternation(alternation) => alternation.span,
        _ => unreachable!("this thread has no transition"),
    };
    let thread = &|id| configuration.thread(id);
    let mut actor = Scene { model, thread }.actor(id, span);
    (semantics.rules, semantics.log) = (Some(Vec::new()), Some(Log::default()));
    semantics.take(configuration, transition)?;
    semantics.woken.clear();
    let mut label = "τ".to_owned();
    for event in semantics.log.take().unwrap_or_default().events {
        match event {
            Event::Message {
                sender,
                receiver,
                channel,
                text,
            } => {
                label = match (&sender, &receiver) {
                    (Some(_), Some(_)) => format!("τ ({channel} ! {text})"),
                    (Some(_), None) => format!("{channel} ! {text}"),
                    (None, _) => format!("{channel} ? {text}"),
                };
                actor = receiver.unwrap_or(actor);
            }
            Event::Choice { actor: chooser, .. } => actor = chooser,
            Event::Order(..) => {}
        }
    }
    let mut rules: Vec<Rule> = semantics.rules.take().unwrap_or_default();
    rules.retain(|rule| !rule.is_auxiliary());
    rules.dedup();
    let rules = Vec::from_iter(rules.into_iter().map(Rule::name)).join(", ");
    let source = format!("{}: {}", model.line(actor.span), model.source(actor.span));
    let arrow = format!("--{label}-->");
    Ok(format!(
        "{:<14} {source:<30} {arrow:<22} {rules}",
        actor.name
    ))
}
