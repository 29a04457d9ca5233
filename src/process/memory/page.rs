//! Pages, and the host's files that they may show.

use std::hash::{Hash, Hasher};
use std::io::Read;
use std::ops::{Deref, Range};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use xxhash_rust::xxh3::xxh3_128;

use super::{PAGE, WORD};

pub(crate) type PageBytes = [u8; PAGE as usize];

/// All of one of the host's files.
#[derive(Default)]
pub(crate) struct FileBytes {
    bytes: Vec<u8>,
    fingerprint: OnceLock<u128>,
}

impl FileBytes {
    /// The largest file that we load, or let a program read.
    pub const MOST: u64 = 1 << 30;

    /// Refuses all but a regular file. Anything else could block, or change as it is read.
    pub fn size(path: &Path) -> std::io::Result<u64> {
        let metadata = path.metadata()?;
        if !metadata.is_file() {
            return Err(std::io::Error::other("it is not a regular file"));
        }
        if metadata.len() > Self::MOST {
            return Err(std::io::Error::other("it is larger than the limit of 1 GiB"));
        }
        Ok(metadata.len())
    }

    pub fn read(path: &Path) -> std::io::Result<Arc<Self>> {
        let mut bytes = Vec::with_capacity(Self::size(path)? as usize);
        std::fs::File::open(path)?.take(Self::MOST).read_to_end(&mut bytes)?;
        Ok(Arc::new(FileBytes { bytes, fingerprint: OnceLock::new() }))
    }
}

impl Deref for FileBytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Hash for FileBytes {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.get_or_init(|| xxh3_128(self)).hash(state);
    }
}

impl std::fmt::Debug for FileBytes {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} bytes", self.len())
    }
}

/// The contents of a page. Copies share them until one is written.
#[derive(Clone, Debug)]
pub(crate) enum Page {
    /// At most a page of a file, and then zeros.
    File(Arc<FileBytes>, Range<u32>),
    Written(Arc<WrittenPage>),
}

#[derive(Clone, Debug)]
pub(crate) struct WrittenPage {
    bytes: Box<PageBytes>,
    fingerprint: OnceLock<u128>,
}

impl Page {
    pub fn new(bytes: Box<PageBytes>) -> Self {
        Page::Written(Arc::new(WrittenPage { bytes, fingerprint: OnceLock::new() }))
    }

    /// A copy of a page, or of zeros.
    pub fn copy(page: Option<&Page>) -> Box<PageBytes> {
        let mut bytes = Vec::with_capacity(PAGE as usize);
        bytes.extend_from_slice(page.map_or(&[], Page::start));
        bytes.resize(PAGE as usize, 0);
        bytes.try_into().expect("a page is no longer than a page")
    }

    /// Whether a page, or one of zeros, holds just these bytes.
    pub fn holds(page: Option<&Page>, bytes: &PageBytes) -> bool {
        static ZEROS: PageBytes = [0; _];
        let start = page.map_or(&[][..], Page::start);
        bytes.starts_with(start) && ZEROS.starts_with(&bytes[start.len()..])
    }

    /// The bytes after these are zero.
    #[inline]
    fn start(&self) -> &[u8] {
        match self {
            Page::File(file, part) => &file[part.start as usize..part.end as usize],
            Page::Written(page) => &page.bytes[..],
        }
    }

    #[inline]
    pub fn word(&self, word: u64) -> u64 {
        let bytes = self.start().get((word % PAGE) as usize..).unwrap_or_default();
        match bytes.first_chunk() {
            Some(whole) => u64::from_le_bytes(*whole),
            None => bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte)),
        }
    }

    pub fn set_word(&mut self, word: u64, value: u64) {
        if let Page::File(..) = self {
            *self = Page::new(Page::copy(Some(self)));
        }
        if let Page::Written(page) = self {
            let WrittenPage { bytes, fingerprint } = Arc::make_mut(page);
            bytes[(word % PAGE) as usize..][..WORD as usize].copy_from_slice(&value.to_le_bytes());
            fingerprint.take();
        }
    }

    pub fn fingerprint(&self) -> u128 {
        match self {
            Page::File(..) => xxh3_128(self.start()),
            Page::Written(page) => *page.fingerprint.get_or_init(|| xxh3_128(self.start())),
        }
    }

    pub fn held_bytes(&self) -> usize {
        if let Page::Written(_) = self { PAGE as usize + 64 } else { 0 }
    }
}
