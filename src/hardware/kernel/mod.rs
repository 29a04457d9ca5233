//! A Linux module that runs tests on UC, WC and WT memory, which user mode cannot map.

mod log;

pub(crate) use log::Log;

use std::fmt::Write;

use iced_x86::Register;
use xxhash_rust::xxh3::xxh3_128;

use super::Obstacle;
use super::codegen::{self, ThreadCode};
use super::plan::{Plan, Probe, is_relocatable};
use crate::program::Program;

const BANNER: &str = "Written by `tso hw --kernel-module`.";

/// Few, since a module may hold thousands of tests.
const INSTANCES: u64 = 32;

/// Ties a result in the log to its test.
fn fingerprint(program: &Program) -> String {
    format!("{:032x}", xxh3_128(program.test.to_string().as_bytes()))
}

/// The source of a module. No text of a test enters it, only numbers.
#[derive(Default)]
pub(crate) struct Module {
    tests: usize,
    tables: String,
    code: String,
}

impl Module {
    /// The caller has made sure that the test neither faults nor spins for ever.
    pub fn add(&mut self, program: &Program) -> Result<(), Obstacle> {
        super::check(program)?;
        if !is_relocatable(program) {
            return Err(Obstacle::ImplicitAddress);
        }
        let plan = Plan::new(program, INSTANCES);
        let threads =
            (0..program.threads.len()).map(|proc| codegen::compile(&plan, proc, Register::FS));
        let threads = threads.collect::<Result<Vec<_>, _>>()?;
        let code = threads.iter().enumerate().map(|(proc, code)| self.function(proc, code));
        let code = code.collect();
        self.describe(&plan, code);
        self.tests += 1;
        Ok(())
    }

    pub fn tests(&self) -> usize {
        self.tests
    }

    /// Adds a thread's function, and returns its `struct code`.
    fn function(&mut self, proc: usize, ThreadCode { bytes, first, step }: &ThreadCode) -> String {
        let name = format!("tso_test{}_p{proc}", self.tests);
        let _ = writeln!(self.tables, "void {name}(void *entry, u64 stop);");
        let _ = writeln!(self.code, "\n.balign 64\n.globl {name}\n{name}:");
        for row in bytes.chunks(24) {
            let row: Vec<_> = row.iter().map(u8::to_string).collect();
            let _ = writeln!(self.code, ".byte {}", row.join(","));
        }
        format!("{{ {name}, {first}, {step} }}")
    }

    fn describe(&mut self, plan: &Plan, code: Vec<String>) {
        let types = plan.types.iter().map(|memory| memory.name().into()).collect();
        let words = plan.lines().into_iter().flat_map(|line| line.words);
        let cells =
            words.map(|(address, value)| format!("{{ {address:#x}, {value:#x} }}")).collect();
        let probe = |Probe { address, step, shift, mask }| {
            format!("{{ {address:#x}, {step}, {shift}, {mask:#x} }}")
        };
        let probes = plan.probes().into_iter().flatten().map(probe).collect();
        let arrays: [(_, _, _, Vec<String>); 4] = [
            ("windows", "type", "enum pat_type", types),
            ("threads", "code", "struct code", code),
            ("cells", "cell", "struct cell", cells),
            ("width", "probe", "struct probe", probes),
        ];

        let Plan { instances, span, window, arena, .. } = plan;
        let (start, size) = (arena.start, arena.end - arena.start);
        let out = &mut self.tables;
        let _ = writeln!(out, "static const struct test test{} = {{", self.tests);
        let _ = writeln!(out, "\t.fingerprint = \"{}\",", fingerprint(plan.program));
        let _ = writeln!(out, "\t.start = {start:#x}, .size = {size}, .window = {window},");
        let _ = writeln!(out, "\t.instances = {instances}, .span = {span},");
        for (length, field, element, items) in arrays.iter().filter(|(.., items)| !items.is_empty())
        {
            let _ = writeln!(out, "\t.{length} = {},", items.len());
            let _ = writeln!(out, "\t.{field} = (const {element}[]){{ {} }},", items.join(", "));
        }
        out.push_str("};\n\n");
    }

    /// Whether this is one of the files of a module. Each of them names the command.
    pub fn is_source(content: &[u8]) -> bool {
        String::from_utf8_lossy(content).lines().take(1).any(|line| line.contains(BANNER))
    }

    /// Each file's name and content.
    pub fn files(self, iterations: u64) -> [(&'static str, String); 4] {
        let list: String = (0..self.tests).map(|test| format!("\t&test{test},\n")).collect();
        let tables = format!(
            "/* {BANNER} */\n\n#define DEFAULT_ITERATIONS {iterations}UL\n\n{}\
             static const struct test *const tests[] = {{\n{list}}};\n",
            self.tables
        );
        [
            ("driver.c", format!("/* {BANNER} */\n{}", include_str!("driver.c"))),
            ("tests.h", tables),
            ("code.S", format!("/* {BANNER} */\n\n.text\n{}", self.code)),
            ("Makefile", format!("# {BANNER}\n{}", include_str!("module.mk"))),
        ]
    }
}
