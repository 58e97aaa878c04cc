//! The formatter and the server, in this process. `tests/e2e` has the commands and a real client.

mod corpus;
mod format;
mod server;
