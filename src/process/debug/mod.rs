//! Source lines and variable names, from DWARF where there is any and from symbols otherwise.

mod backtrace;
mod entries;
mod location;
mod module;
mod scopes;
mod types;
mod variables;

pub(crate) use backtrace::Backtrace;
pub(crate) use location::CodeLocation;
pub(crate) use types::{DebugType, TypedName};

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use gimli::{EndianArcSlice, LittleEndian};
use iced_x86::Instruction;

use super::image::ProcessImage;
use super::load::Object;
use super::memory::{PERSISTENT_FILE_BYTES, PERSISTENT_FILES, WORD};
use super::thread::{Position, ThreadState};
use module::DebugModule;
use scopes::{LiveFrame, SourceScope};

type Reader = EndianArcSlice<LittleEndian>;
type Dwarf = gimli::Dwarf<Reader>;

/// The most frames that are looked at, from the innermost.
const MOST_FRAMES: usize = 200;
/// The most that are searched for pointers.
const NEAR_FRAMES: usize = 12;

/// A thread's pointer register addresses the C library's record of it, which is smaller than this.
const THREAD_RECORD_BYTES: u64 = 4096;

pub(crate) struct DebugInfo {
    /// The executable first.
    modules: Vec<DebugModule>,
    persistent_files: Vec<String>,
}

impl DebugInfo {
    pub fn of(process: &ProcessImage) -> Self {
        Self::with_libraries(process, &[])
    }

    /// `libraries` are those that an execution has mapped since boot.
    pub fn with_libraries(process: &ProcessImage, libraries: &[Arc<Object>]) -> Self {
        let files = process.setup.persistent_files.iter();
        let name =
            |path: &std::path::PathBuf| path.file_name().unwrap_or_default().display().to_string();
        DebugInfo {
            modules: process.objects.iter().chain(libraries).map(DebugModule::new).collect(),
            persistent_files: files.map(name).collect(),
        }
    }

    fn module_at(&self, address: u64) -> Option<&DebugModule> {
        self.modules.iter().find(|module| module.object.contains(address))
    }

    /// The name of `size` bytes of a global, a function or a persistent file. With a size of 0 it
    /// is that of the largest thing that starts there.
    pub fn global_name(&self, address: u64, size: u8) -> Option<TypedName> {
        let untyped = |name| TypedName { name, kind: None };
        let file = address.checked_sub(PERSISTENT_FILES).map(|at| at / PERSISTENT_FILE_BYTES);
        if let Some(name) = file.and_then(|index| self.persistent_files.get(index as usize)) {
            return Some(untyped(format!("{name}+{}", address % PERSISTENT_FILE_BYTES)));
        }
        let module = self.module_at(address)?;
        if let Some(variable) = module.index().global_at(address) {
            return Some(variable.part(address, size));
        }
        let plain = module.object.symbol_at(address).map(|symbol| {
            let name = symbol.demangled();
            // C++'s own data is spelt like `{vtable(Type)}`.
            let last = match name.strip_prefix('{') {
                Some(special) => special.split('(').next(),
                None => name.rsplit("::").next().filter(|_| !symbol.is_function),
            };
            with_offset(last.unwrap_or(&name).into(), address - symbol.addresses.start)
        });
        let (file, offset) = (module.object.name(), address.wrapping_sub(module.object.bias));
        let library = file.split_once(".so.").map_or(&file[..], |it| it.0);
        Some(untyped(plain.unwrap_or_else(|| format!("{library}+{offset:#x}"))))
    }

    /// The name of a local variable of a thread that is at `position`.
    pub fn local_name(&self, position: &Position, address: u64, size: u8) -> Option<TypedName> {
        let (instruction, frame) = live_frames(position).find(|it| address < it.1.addresses.end)?;
        Some(self.scope(instruction)?.variable_at(address, &frame)?.part(address, size))
    }

    /// The address's offset in the C library's record of the thread.
    pub fn in_thread_record(thread: &ThreadState, address: u64) -> Option<u64> {
        address.checked_sub(thread.cpu.fs_base).filter(|&offset| offset < THREAD_RECORD_BYTES)
    }

    pub fn instruction(&self, address: u64) -> Option<Instruction> {
        let module = self.module_at(address)?;
        module.instruction(address.wrapping_sub(module.object.bias))
    }

    fn scope(&self, instruction: u64) -> Option<Rc<SourceScope>> {
        self.module_at(instruction)?.scope(instruction)
    }

    /// The addresses that the thread's nearest local pointers hold, and the types that they point to.
    pub fn pointed_to(&self, thread: &ThreadState) -> Vec<(u64, DebugType)> {
        let (position, mut objects) = (thread.position(), Vec::new());
        // Between the parts of an instruction the registers are already those of the next.
        let mut registers = (position.instruction == thread.cpu.rip).then_some(&thread.cpu.gpr);
        for (instruction, frame) in live_frames(&position).take(NEAR_FRAMES) {
            let frame = LiveFrame { registers: registers.take(), ..frame };
            let Some(scope) = self.scope(instruction) else { continue };
            objects.extend(scope.pointers.iter().filter_map(|pointer| {
                let address = scope.value(pointer, &frame, |word| thread.stack.word(word))?;
                Some((address, pointer.target.clone()))
            }));
        }
        objects
    }

    /// The types that a block allocated at `position` may be meant for, likeliest first: what the
    /// nearest function's variables point to, and what the calls in progress will return.
    pub fn allocated_types(&self, position: &Position) -> Vec<DebugType> {
        let scopes = live_frames(position).take(NEAR_FRAMES).filter_map(|it| self.scope(it.0));
        let mut targets = Vec::new();
        for (depth, scope) in scopes.enumerate() {
            let receivers = scope.pointers.iter().rev().filter(|it| {
                it.tag == gimli::DW_TAG_subprogram || (it.tag, depth) == (gimli::DW_TAG_variable, 0)
            });
            targets.extend(receivers.map(|it| it.target.clone()));
        }
        targets
    }

    /// Those of the executable's globals that have debugging information.
    pub fn globals(&self) -> impl Iterator<Item = Range<u64>> {
        self.modules[0].index().globals.iter().map(|it| it.addresses.clone())
    }
}

/// Each call in progress with the instruction that it is at, innermost first.
fn live_frames(position: &Position) -> impl Iterator<Item = (u64, LiveFrame<'_>)> {
    let mut next = (position.instruction, position.stack_pointer);
    position.calls.frames().take(MOST_FRAMES).map(move |call| {
        let (instruction, lowest) =
            std::mem::replace(&mut next, (call.call_site(), call.stack_pointer + WORD));
        (instruction, LiveFrame { addresses: lowest..call.stack_pointer, registers: None })
    })
}

pub(crate) fn with_offset(name: String, offset: u64) -> String {
    if offset == 0 { name } else { format!("{name}+{offset}") }
}
