//! Source lines and variable names, from DWARF where there is any and from symbols otherwise.

mod types;
mod variables;

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::Arc;

use gimli::{EndianArcSlice, LittleEndian};
use object::{Object as _, ObjectSection};
use serde::{Deserialize, Serialize};

use super::image::ProcessImage;
use super::load::{Object, elf};
use super::memory::{FileBytes, PERSISTENT_FILE_BYTES, PERSISTENT_FILES, WORD};
use super::thread::Position;
use variables::DebugVariable;

type Reader = EndianArcSlice<LittleEndian>;
type Dwarf = gimli::Dwarf<Reader>;

/// The most frames that are looked at, from the innermost.
const MOST_FRAMES: usize = 200;

/// Sources that come with the compiler. A trace names the line that called into them.
const TOOLCHAIN_PATHS: [&str; 7] =
    ["/rustc/", "/rust/deps/", "/rustlib/", "/include/c++/", "/lib/gcc/", "/lib/clang/", "/bits/"];

/// A place in the code.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CodeLocation {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
    /// The name of the executable or library.
    pub object: String,
    /// The instruction's address in that file.
    pub offset: u64,
}

/// `peterson.c:12`, or as near to that as is known.
impl std::fmt::Display for CodeLocation {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match (&self.file, self.line) {
            (Some(file), line) => {
                let line = line.map(|line| format!(":{line}")).unwrap_or_default();
                write!(f, "{}{line}", file.rsplit('/').next().unwrap_or(file))
            }
            _ => write!(f, "{}+{:#x}", self.object, self.offset),
        }
    }
}

struct DebugModule {
    object: Arc<Object>,
    debug: OnceCell<Option<(Arc<Dwarf>, addr2line::Context<Reader>)>>,
    globals: OnceCell<Vec<DebugVariable>>,
}

impl DebugModule {
    fn debug(&self) -> Option<&(Arc<Dwarf>, addr2line::Context<Reader>)> {
        let load = || {
            let elf = elf::parse(&self.object.contents).ok()?;
            elf.section_by_name(".debug_info")?;
            let section = |id: gimli::SectionId| {
                let data = elf.section_by_name(id.name()).and_then(|section| {
                    let size = section.compressed_file_range().ok()?.uncompressed_size;
                    (size <= FileBytes::MOST).then(|| section.uncompressed_data().ok())?
                });
                Ok::<_, ()>(Reader::new(data.unwrap_or_default().into(), LittleEndian))
            };
            let dwarf = Arc::new(Dwarf::load(section).ok()?);
            Some((dwarf.clone(), addr2line::Context::from_arc_dwarf(dwarf).ok()?))
        };
        self.debug.get_or_init(load).as_ref()
    }

    fn globals(&self) -> &[DebugVariable] {
        let read = || self.debug().map(|(dwarf, _)| variables::globals(dwarf, self.object.bias));
        self.globals.get_or_init(|| read().unwrap_or_default())
    }

    /// The function at `address` and those that it is inlined into.
    fn frames(&self, address: u64) -> Vec<CodeLocation> {
        let offset = address.wrapping_sub(self.object.bias);
        let function = self.object.symbol_at(address).map(|symbol| symbol.demangled());
        let plain =
            CodeLocation { function, object: self.object.name(), offset, ..Default::default() };
        let mut frames = Vec::new();
        let found = self.debug().map(|(_, lines)| lines.find_frames(offset).skip_all_loads());
        if let Some(Ok(mut found)) = found {
            while let Ok(Some(frame)) = found.next() {
                let function = frame.function.and_then(|name| Some(name.demangle().ok()?.into()));
                let (file, line) = frame.location.map_or((None, None), |at| (at.file, at.line));
                let (function, file) = (function.or(plain.function.clone()), file.map(Into::into));
                frames.push(CodeLocation { function, file, line, ..plain.clone() });
            }
        }
        if frames.is_empty() { vec![plain] } else { frames }
    }
}

/// Where a thread is, as its author would say.
#[derive(Clone, Debug, Default)]
pub(crate) struct Backtrace {
    /// The frames in the program's own code, innermost first. Never empty: it holds the innermost
    /// frame if none is the program's.
    pub frames: Vec<CodeLocation>,
    pub is_in_program: bool,
    /// The library function that the innermost of `frames` called, if the thread is inside one.
    pub inside: Option<String>,
    /// Whether the innermost of `frames` is at a call, and not at the instruction itself.
    pub is_call: bool,
}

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
        let module = |object: &Arc<Object>| DebugModule {
            object: object.clone(),
            debug: OnceCell::new(),
            globals: OnceCell::new(),
        };
        let files = process.setup.persistent_files.iter();
        let name =
            |path: &std::path::PathBuf| path.file_name().unwrap_or_default().display().to_string();
        DebugInfo {
            modules: process.objects.iter().chain(libraries).map(module).collect(),
            persistent_files: files.map(name).collect(),
        }
    }

    fn module_at(&self, address: u64) -> Option<&DebugModule> {
        self.modules.iter().find(|module| module.object.contains(address))
    }

    pub fn backtrace(&self, position: &Position) -> Backtrace {
        let callers = position.calls.frames().map(|frame| frame.call_site()).take(MOST_FRAMES);
        let mut all = Vec::new();
        for address in std::iter::once(position.instruction).chain(callers) {
            match self.module_at(address) {
                Some(module) => {
                    all.extend(module.frames(address).into_iter().map(|it| (module, it)))
                }
                None => continue,
            }
        }
        let first = all.iter().position(|(module, frame)| self.is_program(module, frame));
        let inside = first.and_then(|first| {
            let mut called = all[..first].iter().rev().map(|(_, frame)| frame);
            let library = called.clone().next().map(|frame| frame.object.clone());
            called.find_map(|frame| frame.function.clone()).or(library)
        });
        let frames: Vec<_> = match first {
            Some(_) => all.iter().filter(|(module, it)| self.is_program(module, it)).collect(),
            None => all.iter().take(1).collect(),
        };
        let mut frames: Vec<_> = frames.into_iter().map(|(_, frame)| frame.clone()).collect();
        if frames.is_empty() {
            frames.push(CodeLocation { offset: position.instruction, ..CodeLocation::default() });
        }
        let is_call = first.is_some_and(|first| all[first].1.offset != all[0].1.offset);
        Backtrace { frames, is_in_program: first.is_some(), inside, is_call }
    }

    fn is_program(&self, module: &DebugModule, frame: &CodeLocation) -> bool {
        match &frame.file {
            Some(file) => !TOOLCHAIN_PATHS.iter().any(|path| file.contains(path)),
            None => {
                let is_library = |name: &String| {
                    ["_", "std::", "core::", "alloc::", "<std::", "<core::", "pthread_"]
                        .iter()
                        .any(|prefix| name.starts_with(prefix))
                };
                std::ptr::eq(module, &self.modules[0])
                    && module.debug().is_none()
                    && !frame.function.as_ref().is_some_and(is_library)
            }
        }
    }

    /// The name of `size` bytes of a global, a function or a persistent file.
    pub fn global_name(&self, address: u64, size: u8) -> Option<String> {
        let file = address.checked_sub(PERSISTENT_FILES).map(|at| at / PERSISTENT_FILE_BYTES);
        if let Some(name) = file.and_then(|index| self.persistent_files.get(index as usize)) {
            return Some(format!("{name}+{}", address % PERSISTENT_FILE_BYTES));
        }
        let module = self.module_at(address)?;
        let typed = || {
            let variable = module.globals().iter().find(|it| it.addresses.contains(&address))?;
            Some(variable.name_of(&module.debug()?.0, address, size))
        };
        let plain = || {
            let symbol = module.object.symbol_at(address)?;
            let name = symbol.demangled();
            let name = if symbol.is_function { &name } else { name.rsplit("::").next()? };
            Some(with_offset(name.into(), address - symbol.addresses.start))
        };
        let offset = address.wrapping_sub(module.object.bias);
        Some(
            typed()
                .or_else(plain)
                .unwrap_or_else(|| format!("{}+{offset:#x}", module.object.name())),
        )
    }

    /// The name of a local variable of a thread that is at `position`.
    pub fn local_name(&self, position: &Position, address: u64, size: u8) -> Option<String> {
        let (mut instruction, mut stack_pointer) = (position.instruction, position.stack_pointer);
        for frame in position.calls.frames().take(MOST_FRAMES) {
            if address < frame.stack_pointer {
                let module = self.module_at(instruction)?;
                let (dwarf, lines) = module.debug()?;
                let offset = instruction.wrapping_sub(module.object.bias);
                let unit = lines.find_dwarf_and_unit(offset).skip_all_loads()?;
                let locals = variables::locals(unit, offset, stack_pointer..frame.stack_pointer);
                let variable = locals.iter().find(|it| it.addresses.contains(&address))?;
                return Some(variable.name_of(dwarf, address, size));
            }
            (instruction, stack_pointer) = (frame.call_site(), frame.stack_pointer + WORD);
        }
        None
    }

    /// Those of the executable's globals that have debugging information.
    pub fn globals(&self) -> impl Iterator<Item = Range<u64>> {
        self.modules[0].globals().iter().map(|it| it.addresses.clone())
    }
}

pub(crate) fn with_offset(name: String, offset: u64) -> String {
    if offset == 0 { name } else { format!("{name}+{offset}") }
}
