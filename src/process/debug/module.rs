//! What one executable or library says of itself. Each part is read when it is first asked for.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use gimli::LittleEndian;
use iced_x86::{Decoder, DecoderOptions, Instruction, Mnemonic};
use object::{Object as _, ObjectSection, ObjectSymbol, ObjectSymbolTable, RelocationTarget};
use rustc_hash::FxHashMap;

use super::location::CodeLocation;
use super::scopes::SourceScope;
use super::variables::DebugIndex;
use super::{Dwarf, Reader};
use crate::process::load::{Object, elf};
use crate::process::memory::FileBytes;

/// A function's name, and its address if it is in the same module.
type Callee = (String, Option<u64>);

pub(super) struct DebugModule {
    pub object: Arc<Object>,
    debug: OnceCell<Option<(Arc<Dwarf>, addr2line::Context<Reader>)>>,
    index: OnceCell<DebugIndex>,
    /// By the address in the file of the word that the loader fills in.
    linked: OnceCell<FxHashMap<u64, Callee>>,
    frames: RefCell<FxHashMap<u64, Vec<CodeLocation>>>,
    scopes: RefCell<FxHashMap<u64, Option<Rc<SourceScope>>>>,
}

impl DebugModule {
    pub fn new(object: &Arc<Object>) -> Self {
        let (debug, index, linked, frames, scopes) = Default::default();
        DebugModule { object: object.clone(), debug, index, linked, frames, scopes }
    }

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

    pub fn has_dwarf(&self) -> bool {
        self.debug().is_some()
    }

    pub fn index(&self) -> &DebugIndex {
        let read = || self.debug().map(|(dwarf, _)| DebugIndex::of(dwarf, self.object.bias));
        self.index.get_or_init(|| read().unwrap_or_default())
    }

    pub fn scope(&self, address: u64) -> Option<Rc<SourceScope>> {
        let offset = address.wrapping_sub(self.object.bias);
        let read = || {
            let (unit, function) = self.index().function_at(offset)?;
            SourceScope::at(unit, function, offset).map(Rc::new)
        };
        self.scopes.borrow_mut().entry(address).or_insert_with(read).clone()
    }

    /// The function at `address` and those that it is inlined into.
    pub fn frames(&self, address: u64) -> Vec<CodeLocation> {
        self.frames.borrow_mut().entry(address).or_insert_with(|| self.read_frames(address)).clone()
    }

    fn read_frames(&self, address: u64) -> Vec<CodeLocation> {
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

    /// What the call at this address in the file names, directly or through the linker's tables.
    pub fn callee(&self, call: u64) -> Option<Callee> {
        let mut jump = self.instruction(call)?;
        if jump.is_call_near() {
            let target = jump.near_branch_target();
            if let Some(callee) = self.function(target) {
                return Some(callee);
            }
            jump = self.instruction(target)?;
            if jump.mnemonic() == Mnemonic::Endbr64 {
                jump = self.instruction(jump.next_ip())?;
            }
        }
        let word = jump.is_ip_rel_memory_operand().then(|| jump.ip_rel_memory_address())?;
        self.linked.get_or_init(|| self.read_linked().unwrap_or_default()).get(&word).cloned()
    }

    fn function(&self, offset: u64) -> Option<Callee> {
        let address = offset.wrapping_add(self.object.bias);
        let symbol = self.object.symbol_at(address).filter(|it| it.addresses.start == address)?;
        symbol.is_function.then(|| (symbol.demangled(), Some(address)))
    }

    pub fn instruction(&self, offset: u64) -> Option<Instruction> {
        let Object { segments, contents, bias, .. } = &*self.object;
        let address = offset.wrapping_add(*bias);
        let segment = segments.iter().find(|it| it.addresses.contains(&address))?;
        let start = segment.in_file.start + (address - segment.addresses.start);
        let code = contents.get(start as usize..segment.in_file.end as usize)?;
        Some(Decoder::with_ip(64, code, offset, DecoderOptions::NONE).decode())
    }

    fn read_linked(&self) -> Option<FxHashMap<u64, Callee>> {
        let elf = elf::parse(&self.object.contents).ok()?;
        let symbols = elf.dynamic_symbol_table()?;
        let callee = |relocation: object::Relocation| match relocation.target() {
            RelocationTarget::Symbol(index) => {
                let name = symbols.symbol_by_index(index).ok()?.name().ok()?;
                Some((addr2line::demangle_auto(name.into(), None).into_owned(), None))
            }
            _ => self.function(relocation.addend() as u64),
        };
        Some(elf.dynamic_relocations()?.filter_map(|(at, it)| Some((at, callee(it)?))).collect())
    }
}
