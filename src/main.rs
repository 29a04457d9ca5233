//! The `tso` command.

fn main() -> std::process::ExitCode {
    tso::command_line()
}
