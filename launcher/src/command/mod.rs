//! The `occrun` command. This module is not part of the library's API.
//!
//! - `cli`, `target`: the flags, and the source and cluster that they name.
//! - `run`: a job on the standard streams (`stdio`, `terminal`), with its `progress`, its
//!   `status_line`, its `ending`, and the files that `observing` writes.
//! - `build`, `plan`, `verify`: the commands that stop short of running a program.
//! - `fmt`, `lsp`: the formatter and the language server.
//! - `test`, `junit`: a job for each test, and a report of them.
//! - `daemon`, `init`, `status`: standing daemons.
//! - `slurm_task`, `daemon_guard`: hidden commands that the library starts.
//! - `exit`, `limits`, `logging`, `signals`: what they all share.

mod build;
mod cli;
mod daemon;
mod daemon_guard;
mod destination;
mod ending;
mod exit;
mod fmt;
mod init;
mod junit;
mod limits;
mod logging;
mod lsp;
mod observing;
mod plan;
mod progress;
mod run;
mod signals;
mod slurm_task;
mod status;
mod status_line;
mod stdio;
mod target;
mod terminal;
mod test;
mod verify;

use clap::CommandFactory;
use occrun_node_daemon::job_process;

use crate::job::block_on;
use crate::telemetry::Exporter;
use cli::{Cli, Command, Logging};
use exit::{Exit, Failure, print, say};

/// Does what this process's command line says, and exits.
pub fn main() -> ! {
    limits::raise();
    limits::fit_in_memory(Exit::Node.code());
    limits::report_instead_of_panicking(Exit::Node.code());
    let cli = Cli::read();
    let command = cli.command.unwrap_or(Command::Run(Box::new(cli.run)));
    let exit = match dispatch(command, &cli.logging) {
        Ok(()) => Exit::Success,
        Err(failure) => failure.report(),
    };
    // A thread may still be blocked on the console, and is not waited for.
    std::process::exit(exit.code());
}

fn dispatch(command: Command, logging: &Logging) -> Result<(), Failure> {
    let (exporter, warnings) = match &command {
        Command::Run(arguments) => Exporter::new(arguments.observe.otlp.as_ref()),
        _ => (None, String::new()),
    };
    logging::start(logging, exporter.as_ref())?;
    say(&warnings);
    match command {
        Command::Run(arguments) => block_on(run::run(*arguments, exporter))?,
        Command::Check(arguments) => build::check(&arguments),
        Command::Test(arguments) => test::test(&arguments),
        Command::Plan(arguments) => plan::show(&arguments),
        Command::Build(arguments) => build::build(&arguments),
        Command::Verify(arguments) => verify::verify(&arguments),
        Command::Fmt(arguments) => fmt::fmt(&arguments),
        Command::Lsp(arguments) => lsp::serve(arguments),
        Command::Keygen { output, if_missing } => daemon::keygen(&output, if_missing),
        Command::Daemon(arguments) => {
            init::supervise_if_first_process()?;
            block_on(daemon::serve(arguments))?
        }
        Command::Status(arguments) => block_on(status::show(&arguments))?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "occrun", &mut script);
            print(script)
        }
        Command::Man {
            folder: Some(folder),
        } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
            .map_err(|error| {
                Failure::unwritten(&error, format!("cannot write in {}", folder.display()))
            }),
        Command::Man { folder: None } => {
            let mut page = Vec::new();
            let manual = clap_mangen::Man::new(Cli::command());
            manual.render(&mut page).expect("a Vec has room");
            print(page)
        }
        Command::Node => job_process::serve(),
        Command::SlurmTask { ports } => block_on(slurm_task::serve(ports))?,
        Command::DaemonGuard => block_on(daemon_guard::serve())?,
        Command::TerminalGuard { modes } => terminal::guard(&modes),
    }
}
