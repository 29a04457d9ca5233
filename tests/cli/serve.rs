//! `tso serve`: whom the server answers, and what. `tests/browser` drives the page itself.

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

    fn reply(&self, route: &str, body: &Value) -> Value {
        let (status, reply) = self.post(route, body);
        assert_eq!(status, 200, "{reply}");
        serde_json::from_str(&reply).unwrap()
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

/// The state of the stepper after `moves`.
fn stepped(test: &str, model: &str, moves: &[usize]) -> Value {
    let request = json!({"test": test, "model": model, "moves": moves, "hides_sc_buffers": true});
    Server::start().reply("/api/step", &request)
}

#[test]
fn a_request_that_does_not_hide_them_has_buffers_under_sc() {
    let request = json!({"test": SB, "model": "sc", "moves": [0]});
    let buffer = &Server::start().reply("/api/step", &request)["threads"][0]["buffer"];
    assert_eq!(buffer.as_array().unwrap().len(), 1);
}

#[test]
fn registers_are_signed_and_pointers_are_named() {
    let test = "X86_64 t\n{ 0:rbx=x; 0:r9=7; }\nP0;\nmovl $-2,%eax;\nmovq $-3,%rcx;\n\
                movq $4294967295,%rdx;\npushq %rsi;\nmovl %eax,(%rbx);\nexists 0:rdi=0";
    let thread = &stepped(test, "tso", &[])["threads"][0];
    let expected = "eax=-2 rbx=&x rcx=-3 rdx=4294967295 rsi=0 rdi=0 rsp=&stack[-8] r9=7";
    assert_eq!(thread["registers"], json!(Vec::from_iter(expected.split(' '))));
    assert_eq!(thread["flags"], json!([]));
}

#[test]
fn a_thread_stays_at_its_locked_instruction_until_it_unlocks() {
    let test = "X86 t\n{ x=5; }\nP0;\nLOCK INC [x];\nXCHG [x],EAX;\nMOV EAX,$9;\nexists x=0";
    let at = |moves: usize| {
        let thread = &stepped(test, "tso", &vec![0; moves])["threads"][0];
        json!([thread["current"], thread["registers"][0]])
    };
    let expected = json!([[0, "eax=0"], [1, "eax=0"], [1, "eax=6"], [1, "eax=6"], [null, "eax=9"]]);
    assert_eq!(json!([3, 5, 6, 7, 8].map(at)), expected);
}

#[test]
fn a_long_table_keeps_what_refutes_a_forall() {
    let row = |at: usize| {
        format!("MOV [x],${at} | MOV E{}X,[x] | MOV E{0}X,[x];\n", ['A', 'B', 'C', 'D'][at - 1])
    };
    let test = format!(
        "X86 t\n{{}}\nP0|P1|P2;\n{}locations [1:EAX;1:EBX;1:ECX;1:EDX;2:EAX;2:EBX;2:ECX;2:EDX]\n\
         forall ~(1:EAX=4 /\\ 2:EAX=4)",
        String::from_iter((1..=4).map(row))
    );
    let reply = Server::start().reply("/api/run", &json!({"test": test}));
    let rows = reply["table"]["rows"].as_array().unwrap();
    assert_eq!((rows.len(), &rows[298]["satisfies"]), (300, &json!(true)));
    assert_eq!(rows[299]["satisfies"], false);
}

#[test]
fn a_trace_may_be_sent_as_a_list_of_bytes() {
    let bytes = include_bytes!("../samples/trace-v1.json").as_slice();
    let reply = Server::start().reply("/api/trace", &json!({"bytes": bytes}));
    assert!(reply["text"].as_str().unwrap().contains("T1 spins for ever"));
    assert!(reply["svg"].as_str().unwrap().starts_with("<svg"));
}

#[test]
fn requests_are_bounded_in_size_and_time() {
    let server = Server::start();
    assert_eq!(server.post("/api/run", &json!({"test": " ".repeat(257 << 10)})).0, 413);
    assert_eq!(server.post("/api/step", &json!({"test": SB, "model": "tso", "moves": [9]})).0, 422);
    let endless = "X86 t\n{}\nP0;\nL: LOCK INC [x];\nJMP L;\nexists x=1";
    let reply = server.reply("/api/run", &json!({"test": endless}));
    assert_eq!(reply["table"]["models"][0]["observation"], "Unknown");
}
