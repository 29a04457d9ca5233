//! `mmap` and its kin.

use std::ops::Range;
use std::sync::Arc;

use linux_raw_sys::errno::*;
use linux_raw_sys::general::*;

use super::descriptors::{FileObject, OpenDescriptor};
use super::files::{Device, FileNode, contents};
use super::heap::take_block;
use super::user::{fetch, fill};
use super::{CallAnswer, Caller, barrier, ensure, fail, has, unsupported};
use crate::process::events::{EventKind, Stoppable};
use crate::process::load::Object;
use crate::process::memory::*;
use crate::process::pretence::Pretence;

/// A mapping of this size is placed among the [`RESERVATIONS`].
const LARGE: u64 = 1 << 28;
const FIRST_RESERVATION: u64 = 1 << 40;
const ADDRESS_SPACE: u64 = (1 << 47) - PAGE;

fn permissions(protection: u64) -> Permissions {
    let (write, execute) = (has(protection, PROT_WRITE), has(protection, PROT_EXEC));
    Permissions { read: has(protection, PROT_READ) || write || execute, write, execute }
}

/// Rounds the size up to whole pages.
pub(super) fn pages(start: u64, size: u64) -> CallAnswer<Range<u64>> {
    ensure(start.is_multiple_of(PAGE), EINVAL)?;
    ensure(start <= ADDRESS_SPACE && size <= ADDRESS_SPACE - start, ENOMEM)?;
    Ok(start..start + size.next_multiple_of(PAGE))
}

/// The heap is no mapping of ours.
pub(super) fn is_in_heap(address: u64) -> bool {
    Block::around(address).is_some_and(|block| block.arena == Arena::Heap)
}

/// The regions from the start of the addresses up to the first hole, and whether there is none.
pub(super) fn mapped(
    caller: &mut dyn Caller,
    addresses: &Range<u64>,
) -> Stoppable<(Vec<Region>, bool)> {
    let (mut regions, mut end) = (Vec::new(), addresses.start);
    while end < addresses.end {
        let (start, stop) = (end, addresses.end.min(Mappings::area(end).end));
        for region in caller.regions(start..stop)? {
            if region.addresses.start == end {
                end = region.addresses.end;
                regions.push(region);
            }
        }
        if end < stop {
            break;
        }
    }
    Ok((regions, end == addresses.end))
}

/// A place for so many bytes. The gap after it keeps a program from taking two mappings for one.
fn place(caller: &mut dyn Caller, hint: u64, size: u64, arena: Arena) -> CallAnswer {
    let hint = hint / PAGE * PAGE;
    if RESERVATIONS.contains(&hint)
        && size <= RESERVATIONS.end - hint
        && caller.regions(hint..hint + size)?.is_empty()
    {
        return Ok(hint);
    } else if size < LARGE {
        // A block that was given back may since have been mapped at a fixed address.
        loop {
            let block = take_block(caller, arena, size, size + PAGE)?;
            if !caller.setup().reuse_memory || !is_in_use(caller, block)? {
                return Ok(block.base);
            }
        }
    }
    let after = |start: u64, it: &Region| match it.addresses.start < start + size + PAGE {
        true => (it.addresses.end + PAGE).next_multiple_of(LARGE),
        false => start,
    };
    let start =
        caller.regions(FIRST_RESERVATION..RESERVATIONS.end)?.iter().fold(FIRST_RESERVATION, after);
    if start + size > RESERVATIONS.end {
        return unsupported("the system call `mmap`, for more than 15 TiB in all");
    }
    Ok(start)
}

/// What a new mapping shows.
enum MapSource {
    Zeros,
    Host(Arc<FileBytes>, std::path::PathBuf),
    Shared(MadeFile),
    Copy(FileNode),
}

/// Also says whether it may never be written.
fn source(
    caller: &mut dyn Caller,
    [_, size, protection, flags, number, offset]: [u64; 6],
) -> CallAnswer<(MapSource, bool)> {
    let is_shared = flags as u32 & MAP_TYPE != MAP_PRIVATE;
    let open =
        (!has(flags, MAP_ANONYMOUS)).then(|| OpenDescriptor::find(caller, number)).transpose()?;
    let is_read_only = is_shared && open.as_ref().is_some_and(|it| !it.file.may_write());
    let may_read = open.as_ref().is_none_or(|it| it.file.may_read());
    ensure(may_read && !(is_read_only && has(protection, PROT_WRITE)), EACCES)?;
    let source = match open.as_ref().map(|it| &it.file.object) {
        None | Some(FileObject::Named { node: FileNode::Device(Device::Zeros), .. })
            if is_shared =>
        {
            let file = contents::create(caller)?;
            contents::set_size(caller, file, offset.saturating_add(size))?;
            MapSource::Shared(file)
        }
        None | Some(FileObject::Named { node: FileNode::Device(Device::Zeros), .. }) => {
            MapSource::Zeros
        }
        Some(FileObject::Named {
            node: node @ (FileNode::Host(_) | FileNode::Made(_)),
            path,
            ..
        }) => match contents::on_host(caller, node)? {
            Some(file) if !is_shared || is_read_only => {
                MapSource::Host(file.contents(caller)?, path.clone())
            }
            _ if is_shared => MapSource::Shared(contents::changeable(caller, node)?),
            _ => MapSource::Copy(node.clone()),
        },
        Some(_) => return fail(ENODEV),
    };
    let is_persistent = matches!(source, MapSource::Shared(file) if file.is_persistent());
    let is_validated = flags as u32 & MAP_TYPE == MAP_SHARED_VALIDATE;
    ensure(is_persistent || !is_validated || !has(flags, MAP_SYNC), EOPNOTSUPP)?;
    Ok((source, is_read_only))
}

pub(super) fn map(caller: &mut dyn Caller, arguments: [u64; 6]) -> CallAnswer {
    let [address, size, protection, flags, _, offset] = arguments;
    let is_known = (MAP_SHARED..=MAP_SHARED_VALIDATE).contains(&(flags as u32 & MAP_TYPE));
    ensure(offset.is_multiple_of(PAGE) && size > 0 && is_known, EINVAL)?;
    if has(flags, MAP_32BIT | MAP_GROWSDOWN) {
        return unsupported("the system call `mmap`, for low addresses or a mapping that grows");
    } else if has(flags, MAP_HUGETLB) {
        caller.pretend(Pretence::FixedMachine);
        return fail(ENOMEM);
    }
    let is_fixed = has(flags, MAP_FIXED | MAP_FIXED_NOREPLACE);
    let wanted = pages(if is_fixed { address } else { 0 }, size)?;
    let size = wanted.end - wanted.start;
    if has(flags, MAP_FIXED_NOREPLACE) {
        ensure(!is_in_heap(address) && caller.regions(wanted)?.is_empty(), EEXIST)?;
    }
    let (source, is_read_only) = source(caller, arguments)?;
    if matches!(source, MapSource::Shared(_)) && offset.saturating_add(size) > PERSISTENT_FILE_BYTES
    {
        return unsupported("the system call `mmap`, to share more than 4 GiB of a file");
    }
    let start = match source {
        _ if is_fixed => address,
        MapSource::Host(..) if caller.is_alone() => {
            (caller.get(KernelWord::FilesEnd)? + PAGE).max(FILES).next_multiple_of(1 << 21)
        }
        MapSource::Shared(file) if is_at_home(caller, file, offset, size)? => {
            file.address() + offset
        }
        MapSource::Zeros if has(flags, MAP_STACK) => place(caller, address, size, Arena::Stacks)?,
        _ => place(caller, address, size, Arena::Mappings)?,
    };
    let addresses = start..start + size;
    let is_home = matches!(source, MapSource::Shared(file) if file.address() + offset == start);
    if (PERSISTENT_FILES..MAIN_STACK.start).contains(&start) && !is_home {
        return unsupported(
            "a mapping at a fixed address where the emulator keeps a persistent file",
        );
    }
    check_replaceable(caller, &addresses)?;
    if caller.is_alone() && (FILES..PERSISTENT_FILES).contains(&start) {
        let end = caller.get(KernelWord::FilesEnd)?.max(addresses.end);
        caller.set(KernelWord::FilesEnd, end)?;
    }
    let mut region = Region::zeroed(addresses.clone(), permissions(protection));
    region.is_read_only = is_read_only;
    match source {
        MapSource::Zeros => caller.map(region)?,
        MapSource::Shared(file) => caller.map(region.sharing(file, offset))?,
        MapSource::Host(contents, path) => {
            if offset == 0 && !is_fixed {
                let object = || Object::parse(&path, contents.clone(), start).ok();
                caller.tell(&mut || object().map(Arc::new).map(EventKind::Link));
            }
            let held = (contents.len() as u64).saturating_sub(offset);
            caller.map(region.showing(contents, offset..u64::MAX))?;
            bar_past_end(caller, addresses, held)?
        }
        MapSource::Copy(node) => {
            let bytes = contents::read(caller, &node, offset, size)?;
            map_holding(caller, region, &bytes)?;
            bar_past_end(caller, addresses, bytes.len() as u64)?
        }
    }
    Ok(start)
}

/// The pages past the end of a private mapping's file cannot be used.
fn bar_past_end(caller: &mut dyn Caller, addresses: Range<u64>, held: u64) -> Stoppable {
    caller.protect(
        addresses.start + held.next_multiple_of(PAGE)..addresses.end,
        Some(Permissions::default()),
    )
}

/// A persistent file is first mapped at its own address, so that traces have one name for each byte.
fn is_at_home(caller: &mut dyn Caller, file: MadeFile, offset: u64, size: u64) -> Stoppable<bool> {
    let start = file.address() + offset;
    Ok(file.is_persistent() && caller.regions(start..start + size)?.is_empty())
}

/// Maps a private region that begins with these bytes.
fn map_holding(caller: &mut dyn Caller, region: Region, bytes: &[u8]) -> CallAnswer<()> {
    let (addresses, permissions) = (region.addresses.clone(), region.permissions);
    caller.map(Region::zeroed(addresses.clone(), Permissions::DATA))?;
    for (word, chunk) in (addresses.start..).step_by(WORD as usize).zip(bytes.chunks(WORD as usize))
    {
        if chunk.iter().any(|&byte| byte != 0) {
            fill(caller, word, chunk)?;
        }
    }
    Ok(caller.protect(addresses, Some(permissions))?)
}

fn check_replaceable(caller: &mut dyn Caller, addresses: &Range<u64>) -> Stoppable {
    let limit = Block::around(addresses.start).map_or(ARENAS, |block| block.addresses().end);
    if is_in_heap(addresses.start) || addresses.end > limit {
        return unsupported(
            "a mapping at a fixed address in the heap, or where the emulator keeps its own",
        );
    }
    leave_first_code(caller, addresses)
}

/// The code that was there before the threads is decoded once, for all states.
fn leave_first_code(caller: &mut dyn Caller, addresses: &Range<u64>) -> Stoppable {
    let is_code = |region: &Region| {
        region.permissions.execute && region.file_from(region.addresses.start).is_some()
    };
    if !caller.is_alone()
        && addresses.start < ARENAS
        && caller.regions(addresses.clone())?.iter().any(is_code)
    {
        return unsupported("remapping code that was loaded before there were threads");
    }
    Ok(())
}

pub(super) fn unmap(caller: &mut dyn Caller, [address, size, ..]: [u64; 6]) -> CallAnswer {
    let Ok(addresses) = pages(address, size) else { return fail(EINVAL) };
    ensure(size > 0, EINVAL)?;
    if is_in_heap(address) {
        return unsupported("the system call `munmap`, on a block from `malloc`");
    }
    let limit = Block::around(address).map_or(ADDRESS_SPACE, |block| block.addresses().end);
    let addresses = address..addresses.end.min(limit);
    leave_first_code(caller, &addresses)?;
    let block =
        Block::around(address).filter(|_| caller.setup().reuse_memory && !caller.is_trusted());
    let was_used = block.map(|it| is_in_use(caller, it)).transpose()? == Some(true);
    caller.protect(addresses, None)?;
    if let Some(block) = block.filter(|_| was_used)
        && !is_in_use(caller, block)?
    {
        caller.task().allocator.give_back(block.base);
    }
    Ok(0)
}

fn is_in_use(caller: &mut dyn Caller, block: Block) -> Stoppable<bool> {
    Ok(!caller.regions(block.addresses())?.is_empty())
}

pub(super) fn protect(
    caller: &mut dyn Caller,
    [address, size, protection, ..]: [u64; 6],
) -> CallAnswer {
    if caller.task().blocked.is_some() {
        return barrier::await_buffers(caller);
    }
    let (addresses, new) = (pages(address, size)?, permissions(protection));
    if has(protection, PROT_GROWSDOWN) {
        return unsupported("the system call `mprotect`, to make the stack executable");
    }
    ensure(
        size == 0 || !has(protection, !(PROT_READ | PROT_WRITE | PROT_EXEC | PROT_SEM)),
        EINVAL,
    )?;
    if is_in_heap(address) || caller.own_stack().contains(&address) {
        if new != Permissions::DATA {
            caller.pretend(Pretence::UnprotectedHeap);
        }
        let is_flip = !new.write && barrier::is_page_flip(caller, address)?;
        return if is_flip { barrier::fence_others(caller, false) } else { Ok(0) };
    }
    // Linux changes the pages up to the first hole.
    let (regions, is_whole) = mapped(caller, &addresses)?;
    let changed = address..regions.last().map_or(address, |it| it.addresses.end);
    leave_first_code(caller, &changed)?;
    ensure(!new.write || regions.iter().all(|it| !it.is_read_only), EACCES)?;
    let writable = regions.iter().find(|it| it.permissions.write && !new.write && is_whole);
    let is_flip =
        writable.map_or(Ok(false), |it| barrier::is_page_flip(caller, it.addresses.start))?;
    caller.protect(changed, Some(new))?;
    ensure(is_whole, ENOMEM)?;
    if is_flip { barrier::fence_others(caller, false) } else { Ok(0) }
}

pub(super) fn remap(
    caller: &mut dyn Caller,
    [address, old, new, flags, target, _]: [u64; 6],
) -> CallAnswer {
    let (may_move, is_fixed) = (has(flags, MREMAP_MAYMOVE), has(flags, MREMAP_FIXED));
    let is_known = !has(flags, !(MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP));
    ensure(is_known && (may_move || !is_fixed) && (1..=ADDRESS_SPACE).contains(&new), EINVAL)?;
    let (from, size) = (pages(address, old)?, new.next_multiple_of(PAGE));
    if has(flags, MREMAP_DONTUNMAP) || old == 0 || is_in_heap(address) {
        return unsupported(
            "the system call `mremap`, to keep the old pages or on a block from `malloc`",
        );
    }
    let (regions, is_whole) = mapped(caller, &from)?;
    ensure(!regions.is_empty(), EFAULT)?;
    leave_first_code(caller, &from)?;
    if address + size <= from.end && !is_fixed {
        return Ok(caller.protect(address + size..from.end, None).map(|()| address)?);
    }
    ensure(is_whole && regions.windows(2).all(|pair| pair[0].is_continued_by(&pair[1])), EFAULT)?;
    let first = &regions[0];
    if first.file_from(address).is_some() {
        return unsupported("the system call `mremap`, to grow or move a mapping of a real file");
    }
    // Whether there is room depends on the neighbours that a real address space would have.
    let limit =
        Block::around(address).map_or(Mappings::area(address).end, |it| it.addresses().end - PAGE);
    let fits = !is_fixed
        && address + size <= limit
        && caller.regions(from.end..address + size)?.is_empty();
    if !may_move {
        caller.pretend(Pretence::SpacedMappings);
        ensure(fits, ENOMEM)?;
        caller.map(first.moved(from.end..address + size, from.end - address))?;
        return Ok(address);
    }
    let to = if is_fixed {
        pages(target, size)?.start
    } else {
        place(caller, 0, size, Arena::Mappings)?
    };
    ensure(to >= from.end || to + size <= address, EINVAL)?;
    check_replaceable(caller, &(to..to + size))?;
    let region = first.moved(to..to + size, 0);
    if region.shared.is_some() || regions.iter().all(Region::is_blank) {
        caller.map(region)?;
    } else {
        caller.protect(from.clone(), Some(Permissions::DATA))?;
        let bytes = fetch(caller, address, size.min(from.end - address))?;
        map_holding(caller, region, &bytes)?;
    }
    Ok(caller.protect(from, None).map(|()| to)?)
}

pub(super) fn set_break(caller: &mut dyn Caller, [address, ..]: [u64; 6]) -> CallAnswer {
    let old = caller.get(KernelWord::ProgramBreak)?.max(PROGRAM_BREAK.start);
    if (PROGRAM_BREAK.end..PROGRAM_BREAK.end + (1 << 36)).contains(&address) {
        return unsupported("the system call `brk`, for more than 1 GiB");
    } else if !PROGRAM_BREAK.contains(&address) {
        return Ok(old);
    }
    let [from, to] = [old, address].map(|end| end.next_multiple_of(PAGE));
    if from < to {
        caller.map(Region::zeroed(from..to, Permissions::DATA))?;
    } else {
        caller.protect(to..from, None)?;
    }
    Ok(caller.set(KernelWord::ProgramBreak, address).map(|()| address)?)
}
