//! A thread's calls, divided into the author's, other libraries' and the toolchain's.

use super::location::{CodeLocation, is_of_toolchain, within_library};
use super::module::DebugModule;
use super::{DebugInfo, MOST_FRAMES};
use crate::process::thread::Position;

/// Parts of the names of functions that are no more than the access that they make.
const THIN_FUNCTIONS: [&str; 6] = ["atomic", "Atomic", "_mm_", "ptr::", "cell::", "mem::"];
/// Parts of the paths of files that only pass an access or a system call on.
const THIN_FILES: [&str; 4] = ["/library/core/", "/sys/pal/", "/gthr-", "/bits/atomic_base.h"];

/// Parts of the names of the standard libraries' functions that start, join and end threads.
const THREAD_KEEPERS: [&str; 10] = [
    "std::thread::join_handle::",
    "std::thread::scoped::",
    "std::thread::lifecycle::",
    "std::thread::functions::spawn",
    "std::thread::spawn",
    "std::thread::Builder",
    "std::thread::JoinInner",
    "std::thread::Packet",
    "std::thread::thread<",
    "std::sys::thread_local::destructors",
];

/// Where a thread is, as its author would say.
#[derive(Clone, Debug, Default)]
pub(crate) struct Backtrace {
    /// The frames outside the toolchain, innermost first. Of a library's frames below the author's
    /// only the first and last are kept. Never empty: it holds the innermost if all are the toolchain's.
    pub frames: Vec<CodeLocation>,
    pub is_in_program: bool,
    /// The function that the innermost of `frames` called, if the thread is inside one.
    pub inside: Option<String>,
    /// Whether the innermost of `frames` is at a call, and not at the instruction itself.
    pub is_call: bool,
    /// The author's line and the function that it called, if the innermost of `frames` is a library's.
    pub caller: Option<(CodeLocation, Option<String>)>,
    /// The library's line that says what is going on, if the thread is inside one.
    pub library: Option<CodeLocation>,
    /// It is in a standard library's code for starting, joining or ending a thread.
    pub keeps_threads: bool,
    /// `inside` is a method of an atomic type.
    pub is_atomic: bool,
}

impl Backtrace {
    /// Whether `inside` is no more than the access that it makes.
    pub fn is_inside_wrapper(&self) -> bool {
        self.inside.as_ref().is_some_and(|name| {
            THIN_FUNCTIONS.iter().any(|part| name.contains(part))
                && !["drop", "wait", "notify"].iter().any(|part| name.contains(part))
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Author {
    User,
    Library,
    Toolchain,
}

struct SourceFrame<'a> {
    module: &'a DebugModule,
    location: CodeLocation,
    author: Author,
}

impl DebugInfo {
    pub fn backtrace(&self, position: &Position) -> Backtrace {
        let callers = position.calls.frames().map(|frame| frame.call_site()).take(MOST_FRAMES);
        let addresses = std::iter::once(position.instruction).chain(callers);
        let all: Vec<_> = addresses.flat_map(|address| self.frames_at(address)).collect();
        let first = all.iter().position(|frame| frame.author != Author::Toolchain);
        let below = &all[..first.unwrap_or(all.len())];
        let is_keeper = |frame: &SourceFrame| {
            let name = frame.location.function.as_deref().unwrap_or("");
            THREAD_KEEPERS.iter().any(|part| name.contains(part))
        };
        let keeps_threads = below.iter().any(is_keeper);
        let Some(first) = first else {
            let unknown = CodeLocation { offset: position.instruction, ..CodeLocation::default() };
            let frames = vec![all.first().map_or(unknown, |frame| frame.location.clone())];
            return Backtrace { frames, keeps_threads, ..Backtrace::default() };
        };
        let own = all.iter().position(|frame| frame.author == Author::User);
        let is_kept = |&(at, frame): &(usize, &SourceFrame)| match frame.author {
            Author::Library => at == first || own.is_none_or(|own| at + 1 == own),
            author => author == Author::User,
        };
        let is_telling = |frame: &&SourceFrame| {
            let file = frame.location.file.as_ref();
            file.is_some_and(|file| !THIN_FILES.iter().any(|part| file.contains(part)))
        };
        let caller = |own: usize| (all[own].location.clone(), self.called_by(&all[..=own]));
        let mut backtrace = Backtrace {
            frames: all
                .iter()
                .enumerate()
                .filter(is_kept)
                .map(|it| it.1.location.clone())
                .collect(),
            is_in_program: true,
            inside: self.called_by(&all[..=first]),
            is_call: all[first].location.offset != all[0].location.offset,
            caller: own.filter(|&own| own > first).map(caller),
            keeps_threads,
            ..Backtrace::default()
        };
        backtrace.is_atomic = backtrace.inside.as_ref().is_some_and(|name| {
            ["sync::atomic::", "std::atomic", "std::__atomic"].iter().any(|it| name.contains(it))
        });
        let library = match all[first].author {
            Author::Library => Some(&all[first]),
            _ => below.iter().find(is_telling).filter(|_| !backtrace.is_inside_wrapper()),
        };
        backtrace.library = library.map(|frame| frame.location.clone());
        backtrace
    }

    fn frames_at(&self, address: u64) -> Vec<SourceFrame<'_>> {
        let Some(module) = self.module_at(address) else { return Vec::new() };
        let frame =
            |location| SourceFrame { module, author: self.author(module, &location), location };
        module.frames(address).into_iter().map(frame).collect()
    }

    /// The function that the last frame called. It may have jumped on to another, and left no frame.
    fn called_by(&self, frames: &[SourceFrame]) -> Option<String> {
        let [.., called, SourceFrame { module, location, .. }] = frames else { return None };
        let is_foreign = |target: &u64| {
            self.frames_at(*target).last().is_none_or(|frame| frame.author != Author::User)
        };
        let by_instruction = (called.location.offset != location.offset)
            .then(|| module.callee(location.offset))
            .flatten()
            .filter(|(_, target)| target.as_ref().is_none_or(is_foreign));
        let mut below = frames.iter().rev().skip(1);
        by_instruction
            .map(|(name, _)| name)
            .or_else(|| below.find_map(|frame| frame.location.function.clone()))
            .or_else(|| Some(called.location.object.clone()))
    }

    fn author(&self, module: &DebugModule, frame: &CodeLocation) -> Author {
        let is_standard = |name: &String| {
            ["_", "std::", "core::", "alloc::", "<std::", "<core::", "pthread_"]
                .iter()
                .any(|prefix| name.starts_with(prefix))
        };
        match &frame.file {
            Some(file) if is_of_toolchain(file) => Author::Toolchain,
            Some(file) if within_library(file).is_some() => Author::Library,
            Some(_) if module.object.is_runtime() && !self.is_executable(module) => Author::Library,
            Some(_) => Author::User,
            None if self.is_executable(module)
                && !module.has_dwarf()
                && !frame.function.as_ref().is_some_and(is_standard) =>
            {
                Author::User
            }
            None => Author::Toolchain,
        }
    }

    fn is_executable(&self, module: &DebugModule) -> bool {
        std::ptr::eq(module, &self.modules[0])
    }
}
