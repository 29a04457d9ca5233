//! `/proc`, `/sys` and `/dev`. The host's are never looked at.

use std::path::Path;

use super::{Device, FileNode};
use crate::process::kernel::{CallAnswer, Caller, system};
use crate::process::memory::MAIN_STACK;
use crate::process::pretence::Pretence;

const EXECUTABLE: &str = "/proc/self/exe";
const MAPS: &str = "/proc/self/maps";
const UUID: &str = "/proc/sys/kernel/random/uuid";
pub(super) const SHARED_MEMORY: &str = "/dev/shm";

const DEVICES: [(&str, Device); 4] = [
    ("/dev/null", Device::Null),
    ("/dev/zero", Device::Zeros),
    ("/dev/random", Device::Random),
    ("/dev/urandom", Device::Random),
];

/// Each with what reading it makes up. The first two are written when they are opened.
const TEXTS: [(&str, &str, Pretence); 8] = [
    (MAPS, "", Pretence::SystemFiles),
    (UUID, "", Pretence::FixedRandomness),
    ("/proc/sys/vm/overcommit_memory", "0\n", Pretence::SystemFiles),
    ("/proc/sys/vm/nr_hugepages", "0\n", Pretence::SystemFiles),
    (
        "/sys/kernel/mm/transparent_hugepage/enabled",
        "always madvise [never]\n",
        Pretence::SystemFiles,
    ),
    ("/sys/devices/system/cpu/online", "0-3\n", Pretence::FourProcessors),
    ("/sys/devices/system/cpu/possible", "0-3\n", Pretence::FourProcessors),
    ("/sys/devices/system/cpu/present", "0-3\n", Pretence::FourProcessors),
];

/// Directories with nothing in them at first.
const EMPTY: [&str; 3] = [SHARED_MEMORY, "/sys/bus/nd/devices", "/sys/class/nd"];

pub(super) fn covers(path: &Path) -> bool {
    ["/proc", "/sys", "/dev"].iter().any(|root| path.starts_with(root))
}

fn paths() -> impl Iterator<Item = &'static Path> {
    let files = DEVICES.iter().map(|it| it.0).chain(TEXTS.iter().map(|it| it.0));
    files.chain(EMPTY).chain([EXECUTABLE]).map(Path::new)
}

pub(super) fn entry(caller: &mut dyn Caller, path: &Path) -> Option<FileNode> {
    if let Some(&(_, device)) = DEVICES.iter().find(|it| path == Path::new(it.0)) {
        Some(FileNode::Device(device))
    } else if let Some(&(_, text, _)) = TEXTS.iter().find(|it| path == Path::new(it.0)) {
        Some(FileNode::Text(text.into()))
    } else if path == Path::new(EXECUTABLE) {
        Some(FileNode::Link(caller.host().executable.clone()))
    } else if paths().any(|inner| inner.starts_with(path)) {
        Some(FileNode::Directory(path.into()))
    } else {
        note_gap(caller, path);
        None
    }
}

/// A real machine has more here. The loader asks only so as to pass over what is missing.
fn note_gap(caller: &mut dyn Caller, path: &Path) {
    if !path.starts_with(SHARED_MEMORY) && !caller.is_in_loader() {
        caller.pretend(Pretence::SystemFiles);
    }
}

pub(super) fn entries(caller: &mut dyn Caller, directory: &Path) -> Vec<String> {
    note_gap(caller, directory);
    let inner = paths().filter_map(|path| path.strip_prefix(directory).ok()?.iter().next());
    inner.map(|name| name.to_string_lossy().into_owned()).collect()
}

/// The file as a program that has just opened it will read it.
pub(super) fn opened(caller: &mut dyn Caller, path: &Path, node: FileNode) -> CallAnswer<FileNode> {
    let Some(&(name, text, pretence)) = TEXTS.iter().find(|it| path == Path::new(it.0)) else {
        return Ok(node);
    };
    // The C library looks only for the line of the stack, which is true.
    if name != MAPS || !caller.is_within("pthread_getattr_np") {
        caller.pretend(pretence);
    }
    Ok(FileNode::Text(match name {
        MAPS => {
            format!("{:x}-{:x} rw-p 00000000 00:00 0 [stack]\n", MAIN_STACK.start, MAIN_STACK.end)
                .into()
        }
        UUID => {
            let mut digits: String =
                system::random_bytes(caller, 16).iter().map(|it| format!("{it:02x}")).collect();
            digits.replace_range(12..13, "4");
            digits.replace_range(16..17, "8");
            [20, 16, 12, 8].into_iter().for_each(|at| digits.insert(at, '-'));
            (digits + "\n").into()
        }
        _ => text.into(),
    }))
}
