//! Reading executables and shared libraries.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use object::elf::{PF_W, PF_X, PT_INTERP, PT_LOAD};
use object::read::elf::{ElfFile64, FileHeader, ProgramHeader};
use object::{Architecture, LittleEndian, Object as _, ObjectKind, ObjectSymbol, SymbolKind};

use super::runtime::RuntimeCode;
use crate::process::memory::{EXECUTABLE, FileBytes, PAGE, Permissions};

pub(crate) type Elf<'a> = ElfFile64<'a, LittleEndian>;

#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub addresses: Range<u64>,
    pub in_file: Range<u64>,
    pub permissions: Permissions,
}

#[derive(Clone, Debug)]
pub(crate) struct Symbol {
    pub name: String,
    pub addresses: Range<u64>,
    pub is_function: bool,
}

/// An ELF file, with addresses as they are in the process.
#[derive(Clone, Debug)]
pub(crate) struct Object {
    pub path: PathBuf,
    pub contents: Arc<FileBytes>,
    /// What was added to the file's own addresses.
    pub bias: u64,
    pub entry: u64,
    pub segments: Vec<Segment>,
    /// The offset in the file and the number of the program headers.
    pub program_headers: (u64, u64),
    pub interpreter: Option<PathBuf>,
    /// By address.
    pub symbols: Vec<Symbol>,
    pub imports: Vec<String>,
    pub(super) runtime: RuntimeCode,
}

impl Object {
    /// Reads a file that goes at `base` if it is position-independent. The error says why it is
    /// not one that we can run.
    pub fn parse(path: &Path, contents: Arc<FileBytes>, base: u64) -> Result<Self, String> {
        let elf = parse(&contents)?;
        let (first, bias) = match (lowest_address(&elf)?, elf.kind()) {
            (first, ObjectKind::Dynamic) => (first, base.wrapping_sub(first)),
            (first, ObjectKind::Executable) => (first, 0),
            _ => return Err("it is an object file or a core dump, not a linked program".into()),
        };
        let headers = elf.elf_program_headers();
        let loaded = headers.iter().filter(|header| header.p_type(LittleEndian) == PT_LOAD);
        let segments = loaded.map(|header| segment(header, first, bias, contents.len() as u64));
        let interpreter = headers.iter().find(|header| header.p_type(LittleEndian) == PT_INTERP);
        let is_static = interpreter.is_none();
        let interpreter = interpreter.map(|header| {
            let name = header.interpreter(LittleEndian, &contents[..]).ok().flatten();
            let name = name.ok_or("the name of its dynamic loader is damaged")?;
            Ok::<_, &str>(PathBuf::from(&*String::from_utf8_lossy(name)))
        });
        let imports = elf.dynamic_symbols().filter(|symbol| symbol.is_undefined());
        Ok(Object {
            path: path.into(),
            bias,
            entry: elf.entry().wrapping_add(bias),
            segments: segments.collect::<Result<_, _>>()?,
            program_headers: (elf.elf_header().e_phoff(LittleEndian), headers.len() as u64),
            interpreter: interpreter.transpose()?,
            symbols: symbols(&elf, bias),
            imports: imports.filter_map(|symbol| Some(symbol.name().ok()?.into())).collect(),
            runtime: match (base, is_static) {
                (EXECUTABLE, true) => RuntimeCode::of_executable(&elf, bias),
                (EXECUTABLE, false) => RuntimeCode::None,
                _ => RuntimeCode::of_library(&elf),
            },
            contents: contents.clone(),
        })
    }

    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub fn contains(&self, address: u64) -> bool {
        self.segments.iter().any(|segment| segment.addresses.contains(&address))
    }

    /// The bytes of each executable segment, with their address.
    pub fn code(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let bytes = |part: &Range<u64>| &self.contents[part.start as usize..part.end as usize];
        let code = self.segments.iter().filter(|segment| segment.permissions.execute);
        code.map(move |segment| (segment.addresses.start, bytes(&segment.in_file)))
    }

    pub fn symbol(&self, name: &str) -> Option<&Symbol> {
        self.symbols.iter().find(|symbol| symbol.name == name)
    }

    /// Of a symbol's aliases, the one with the plainest name.
    pub fn symbol_at(&self, address: u64) -> Option<&Symbol> {
        let after = self.symbols.partition_point(|symbol| symbol.addresses.start <= address);
        let near = self.symbols[..after].iter().rev().take(16);
        near.filter(|symbol| symbol.addresses.contains(&address))
            .min_by_key(|symbol| (symbol.name.starts_with('_'), symbol.name.len()))
    }
}

pub(crate) fn parse(contents: &[u8]) -> Result<Elf<'_>, String> {
    match contents {
        [] => return Err("it is empty".into()),
        [0x7f, b'E', b'L', b'F', 1, ..] => return Err("it is a 32-bit program".into()),
        [0x7f, b'E', b'L', b'F', _, 2, ..] => return Err("it is for another processor".into()),
        [0x7f, b'E', b'L', b'F', ..] => {}
        [b'#', b'!', ..] => return Err("it is a script".into()),
        _ => return Err("it is not an ELF file".into()),
    }
    let elf =
        Elf::parse(contents).map_err(|cause| format!("it is truncated or damaged: {cause}"))?;
    match elf.architecture() {
        Architecture::X86_64 => Ok(elf),
        Architecture::Unknown => Err("it is for another processor".into()),
        other => Err(format!("it is for another processor, {other:?}")),
    }
}

fn lowest_address(elf: &Elf) -> Result<u64, String> {
    let headers = elf.elf_program_headers().iter();
    let loaded = headers.filter(|header| header.p_type(LittleEndian) == PT_LOAD);
    let lowest = loaded.map(|header| header.p_vaddr(LittleEndian) / PAGE * PAGE).min();
    lowest.ok_or_else(|| "it has nothing to load: is it an object file, not yet linked?".into())
}

fn segment(
    header: &object::elf::ProgramHeader64<LittleEndian>,
    lowest_address: u64,
    bias: u64,
    file_bytes: u64,
) -> Result<Segment, String> {
    let (offset, stored) = header.file_range(LittleEndian);
    let (address, size) = (header.p_vaddr(LittleEndian), header.p_memsz(LittleEndian));
    if offset.saturating_add(stored) > file_bytes {
        return Err("it is truncated: a segment runs past the end of the file".into());
    }
    let span = address.saturating_add(size) - if bias == 0 { 0 } else { lowest_address };
    if stored > size || span > EXECUTABLE / 4 || offset % PAGE != address % PAGE {
        return Err("it is damaged: a segment has an impossible size or address".into());
    }
    let (start, flags) = (address.wrapping_add(bias), header.p_flags(LittleEndian));
    let permissions =
        Permissions { read: true, write: flags.contains(PF_W), execute: flags.contains(PF_X) };
    Ok(Segment { addresses: start..start + size, in_file: offset..offset + stored, permissions })
}

fn symbols(elf: &Elf, bias: u64) -> Vec<Symbol> {
    let defined = elf.symbols().chain(elf.dynamic_symbols()).filter(|symbol| {
        symbol.is_definition() && matches!(symbol.kind(), SymbolKind::Text | SymbolKind::Data)
    });
    let mut symbols: Vec<_> = defined
        .filter_map(|symbol| {
            let start = symbol.address().wrapping_add(bias);
            Some(Symbol {
                name: symbol.name().ok()?.into(),
                addresses: start..start.checked_add(symbol.size())?,
                is_function: symbol.kind() == SymbolKind::Text,
            })
        })
        .collect();
    symbols.sort_by_key(|symbol| symbol.addresses.start);
    symbols
}

impl Symbol {
    /// The name as the source spells it.
    pub fn demangled(&self) -> String {
        addr2line::demangle_auto(self.name.as_str().into(), None).into_owned()
    }
}
