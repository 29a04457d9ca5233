//! `tso serve`: the interactive page.

use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, TcpListener};
use std::process::{Command, Stdio};

use super::console::{self, Status};
use crate::diagnostic::Diagnostic;
use crate::web;

/// Links work from one run to the next as long as this is free.
const USUAL_PORT: u16 = 8086;

/// Open the interactive page, on loopback
#[derive(clap::Args)]
#[command(after_help = "Example:\n  tso serve --port 9000 --no-open")]
pub(super) struct Serve {
    /// The port to listen on, or 0 for any [default: 8086, or any if that is taken]
    #[arg(long, short)]
    port: Option<u16>,

    /// Print the address without opening a browser
    #[arg(long)]
    no_open: bool,
}

impl Serve {
    pub fn run(&self) -> Status {
        let fail = |cause| {
            let error = Diagnostic::error(format!("cannot serve the page: {cause}"));
            console::fail(&error.help("`--port 0` picks a free port"))
        };
        self.serve().map_or_else(fail, |()| Status::Answered)
    }

    fn serve(&self) -> io::Result<()> {
        let listen = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let listener =
            self.port.map_or_else(|| listen(USUAL_PORT).or_else(|_| listen(0)), listen)?;
        let address = format!("http://{}/", listener.local_addr()?);
        console::print(&format!("{address}\n"));
        console::eprint("Serving the page. Ctrl-C stops.\n");
        if !self.no_open && io::stdout().is_terminal() {
            std::thread::spawn(move || open(&address));
        }
        web::serve(listener)
    }
}

/// The address has been printed, so a browser that does not start is no loss.
fn open(address: &str) {
    let opener = match std::env::consts::OS {
        "macos" => "open",
        "windows" => "explorer",
        _ => "xdg-open",
    };
    let _ = Command::new(opener).arg(address).stdout(Stdio::null()).stderr(Stdio::null()).status();
}
