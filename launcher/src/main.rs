//! The `occrun` command.
//!
//! - `cli`, `config`: the command line, and the cluster that it names.
//! - `program`, `plan`: compiling or loading a program, and mapping it to nodes.
//! - `nodes`: starting or contacting nodes, and the session with each.
//! - `run`: driving a job, with its console and signals.
//! - `host`: the files and other services that `hostio.lib` asks for.
//! - `observe`: statistics, traces, the report and the status line.
//! - `daemon`, `status`: standing daemons.

mod cli;
mod config;
mod daemon;
mod deadlock;
mod exit;
mod host;
mod init;
mod logging;
mod nodes;
mod observe;
mod plan;
mod program;
mod run;
mod status;
mod table;
mod verify;

use std::io::Write;

use clap::CommandFactory;
use occrun_node_daemon::job_process;

use cli::{Cli, Command};
use exit::{Error, Exit};

fn main() {
    let cli = Cli::read();
    let command = cli.command.unwrap_or(Command::Run(Box::new(cli.run)));
    let exit = match logging::start(&cli.logging).and_then(|()| dispatch(command)) {
        Ok(()) => Exit::Success,
        Err(error) => error.report(),
    };
    // Threads that wait on the console, or run a job in this process, are not waited for.
    std::process::exit(exit.code());
}

fn dispatch(command: Command) -> Result<(), Error> {
    match command {
        Command::Run(arguments) => block_on(run::run(*arguments)),
        Command::Check(arguments) => plan::check(&arguments),
        Command::Plan(arguments) => plan::show(&arguments),
        Command::Build(arguments) => plan::build(&arguments),
        Command::Verify(arguments) => verify::verify(&arguments),
        Command::Keygen { output, if_missing } => daemon::keygen(&output, if_missing),
        Command::Daemon(arguments) => {
            init::supervise_if_first_process()?;
            block_on(daemon::stand(arguments))
        }
        Command::Status(arguments) => block_on(status::show(&arguments)),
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
                Error::usage(format!("cannot write in {}: {error}", folder.display()))
            }),
        Command::Man { folder: None } => {
            let mut page = Vec::new();
            let manual = clap_mangen::Man::new(Cli::command());
            manual.render(&mut page).expect("a Vec has room");
            print(page)
        }
        Command::Node => job_process::serve(),
        Command::SlurmTask { ports } => block_on(nodes::slurm::task(ports)),
        Command::DaemonGuard => block_on(nodes::guard::serve()),
        Command::TerminalGuard { modes } => run::terminal::guard(&modes),
    }
}

/// Runs a future on this thread alone, which is quick to set up and enough for control traffic.
fn block_on(future: impl Future<Output = Result<(), Error>>) -> Result<(), Error> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = (builder.enable_all().build())
        .map_err(|error| Error::node(format!("cannot start: {error}")))?;
    let result = runtime.block_on(future);
    runtime.shutdown_background();
    result
}

/// Writes a command's result to standard output.
fn print(text: impl AsRef<[u8]>) -> Result<(), Error> {
    let mut output = std::io::stdout();
    let written = output
        .write_all(text.as_ref())
        .and_then(|()| output.flush());
    written.map_err(|error| Error::output(&error))
}
