//! The language server. It has one thread of its own, and checks a whole program after each edit.
//!
//! - `session`: the life of a connection, and which function answers which request.
//! - `settings`, `documents`, `library`: what the compiler is given.
//! - `program`, `position`: what it gives back, in the protocol's terms.
//! - `workspace`, `dependants`: which programs a file is part of.
//! - `cursor`: the statement that is being typed, which need not parse.
//! - The others each serve the requests that they are named for.

mod completion;
mod cursor;
mod dependants;
mod diagnostics;
mod documents;
mod formatting;
mod hover;
mod library;
mod navigation;
mod outline;
mod position;
mod program;
mod rename;
mod session;
mod settings;
mod signature;
mod workspace;

use std::io::{self, BufRead, Write};
use std::path::Path;
use std::sync::mpsc;

use lsp_server::Message;
use occrun_compiler::{Inspection, Options, SourceProvider};

pub use settings::Settings;

/// The compiler's front end: [`occrun_compiler::inspect`], or a faulty one in a test.
pub type FrontEnd = fn(&Path, &dyn SourceProvider, &Options) -> Inspection;

/// Why a request is not done, in words for the user.
type Refusal = String;

/// Serves one client, until it says `exit` or closes its end. Tells whether it had asked for a
/// shutdown first, as the protocol wants.
pub fn serve(
    mut input: impl BufRead + Send + 'static,
    mut output: impl Write,
    settings: Settings,
    front_end: FrontEnd,
) -> io::Result<bool> {
    // Reading ahead shows whether more edits are waiting, and keeps the client from blocking.
    let (sender, messages) = mpsc::channel();
    std::thread::Builder::new().spawn(move || {
        while let Some(message) = Message::read(&mut input).transpose() {
            let is_fatal =
                (message.as_ref()).is_err_and(|e| e.kind() != io::ErrorKind::InvalidData);
            if sender.send(message).is_err() || is_fatal {
                break;
            }
        }
    })?;
    let mut session = session::Session::new(settings, front_end);
    let mut send = |messages: Vec<Message>| {
        (messages.iter()).try_for_each(|message| message.write(&mut output))
    };
    loop {
        let message = match messages.try_recv() {
            Ok(message) => Some(message),
            Err(_) => {
                send(session.idle())?;
                messages.recv().ok()
            }
        };
        match message {
            Some(Ok(Message::Notification(note))) if note.method == "exit" => break,
            Some(Ok(message)) => send(session.handle(message))?,
            Some(Err(error)) => send(vec![session::complaint(&error.to_string())])?,
            None => break,
        }
    }
    Ok(session.is_shut_down())
}
