//! The `occrun` command.

fn main() {
    occrun::command::main()
}
