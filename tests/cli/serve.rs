//! `tso serve`: whom the server answers. `tests/browser` drives the page itself.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};

use serde_json::{Value, json};

use crate::support::command;

struct Server {
    process: Child,
    host: String,
}

impl Server {
    fn start() -> Self {
        let mut serve = command();
        serve.args(["serve", "--port", "0"]).stdout(Stdio::piped()).stderr(Stdio::null());
        let (mut process, mut address) = (serve.spawn().unwrap(), String::new());
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut address).unwrap();
        let host = address.trim().trim_start_matches("http://").trim_end_matches('/').to_owned();
        assert!(host.starts_with("127.0.0.1:"), "{address}");
        Server { process, host }
    }

    /// The status and the body of the response.
    fn ask(&self, line: &str, headers: &str, body: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        let (length, mut response) = (body.len(), String::new());
        // The server may answer and close before it has read a body that is too large.
        let _ =
            write!(stream, "{line} HTTP/1.1\r\n{headers}Content-Length: {length}\r\n\r\n{body}");
        let _ = stream.read_to_string(&mut response);
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        (head[9..12].parse().unwrap(), body.to_owned())
    }

    fn post(&self, route: &str, body: &Value) -> (u16, String) {
        let headers = format!("Host: {}\r\nContent-Type: application/json\r\n", self.host);
        self.ask(&format!("POST {route}"), &headers, &body.to_string())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

const SB: &str = include_str!("../../examples/SB.litmus");

#[test]
fn only_the_page_itself_is_answered() {
    let server = Server::start();
    let (host, port) = (&server.host, server.host.rsplit(':').next().unwrap());
    let cases = [
        (format!("Host: {host}\r\n"), 200),
        (format!("Host: localhost:{port}\r\nOrigin: http://localhost:{port}\r\n"), 200),
        (format!("Host: rebound.example:{port}\r\n"), 403),
        ("Host: 127.0.0.1:1\r\n".to_owned(), 403),
        (format!("Host: {host}\r\nOrigin: http://other.example\r\n"), 403),
        (format!("Host: {host}\r\nOrigin: null\r\n"), 403),
        (String::new(), 403),
    ];
    for (headers, status) in cases {
        assert_eq!(server.ask("GET /", &headers, "").0, status, "{headers}");
    }
}

#[test]
fn no_request_names_a_file() {
    let server = Server::start();
    for path in ["/Cargo.toml", "/../Cargo.toml", "/examples/SB.litmus"] {
        let host = format!("Host: {}\r\n", server.host);
        assert_eq!(server.ask(&format!("GET {path}"), &host, "").0, 404);
    }
    let request =
        json!({"test": SB, "model": "models/tso.cat", "state": null, "view": "execution"});
    assert_eq!(
        server.post("/api/explain", &request),
        (422, "unknown model `models/tso.cat`".into())
    );
}

#[test]
fn requests_are_bounded_in_size_and_time() {
    let server = Server::start();
    assert_eq!(server.post("/api/run", &json!({"test": " ".repeat(257 << 10)})).0, 413);
    assert_eq!(server.post("/api/step", &json!({"test": SB, "model": "tso", "moves": [9]})).0, 422);
    let endless = "X86 t\n{}\nP0;\nL: LOCK INC [x];\nJMP L;\nexists x=1";
    let reply: Value =
        serde_json::from_str(&server.post("/api/run", &json!({"test": endless})).1).unwrap();
    assert_eq!(reply["table"]["models"][0]["observation"], "Unknown");
}
