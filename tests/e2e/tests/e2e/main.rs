//! End-to-end tests of the `occrun` binary. Their data is in the top-level `tests` folder.

mod admission;
mod command_line;
mod daemons;
mod editor;
mod examples;
mod faults;
mod formats;
mod generation;
mod language;
mod layout;
mod library;
mod links;
mod observe;
mod reduction;
mod samples;
mod scheduler;
mod system;
mod terminal;
mod testing;
mod tutorial;
mod verify;
