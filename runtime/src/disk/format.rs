//! The log's format.
//!
//! Two files take turns. Each *generation* overwrites the older file from its start, with a
//! checkpoint as its first batch. So no file is ever made, renamed or removed while the replica
//! runs, and the last checkpoint stays whole until the next is synced.
//!
//! A batch is a header and a body, padded to whole blocks so that no write touches synced data.
//! One is written only once the last is synced. So a bad batch with a good one after it is damage,
//! and one without is taken for a torn write.

use xxhash_rust::xxh3::xxh3_64;

use super::DiskError;

const MAGIC: u64 = u64::from_le_bytes(*b"smrb-log");
/// The magic number, the checksum of all that follows it, the generation, the batch's number in
/// that, and the body's length.
const HEADER_BYTES: usize = 5 * WORD;
const WORD: usize = size_of::<u64>();
/// A generation ends once it is so many times its checkpoint.
const GROWTH: u64 = 5;
/// At so many times its size, a generation ends however young it is.
const OVERRUN: u64 = 4;

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub block_bytes: usize,
    /// A generation ends when it has this size and this age. A checkpoint holds up its replica, and
    /// without the age a heavy load would bring many a second.
    pub generation_bytes: u64,
    pub generation_us: u64,
}

impl Layout {
    pub const USUAL: Self =
        Self { block_bytes: 4 << 10, generation_bytes: 16 << 20, generation_us: 1_000_000 };
}

/// Bytes to write, and then to sync.
#[derive(Debug)]
pub struct Write {
    /// 0 or 1.
    pub file: usize,
    pub offset: u64,
    pub bytes: Vec<u8>,
}

impl Write {
    pub fn is_checkpoint(&self) -> bool {
        self.offset == 0
    }
}

pub struct Log {
    layout: Layout,
    generation: u64,
    /// Those of the open batch.
    number: u64,
    offset: u64,
    /// Where the generation ends.
    end: u64,
    open: Vec<u8>,
    /// For the next batch. It follows the largest of late, so that few are moved as they grow.
    room: usize,
    /// The memory of the last batch, which is likely to be in the cache.
    spare: Vec<u8>,
}

impl Log {
    /// Its first batch is to be the checkpoint of `generation`.
    pub fn new(layout: Layout, generation: u64) -> Self {
        let open = vec![0; HEADER_BYTES];
        Self { layout, generation, number: 0, offset: 0, end: 0, open, room: 0, spare: Vec::new() }
    }

    /// Only ever append to it.
    #[inline]
    pub fn open_batch(&mut self) -> &mut Vec<u8> {
        &mut self.open
    }

    #[inline]
    pub fn open_bytes(&self) -> usize {
        self.open.len() - HEADER_BYTES
    }

    /// `age_us` is the time since the last.
    pub fn needs_checkpoint(&self, age_us: u64) -> bool {
        self.offset >= self.end * if age_us >= self.layout.generation_us { 1 } else { OVERRUN }
    }

    /// For a change that no record tells.
    pub fn demand_checkpoint(&mut self) {
        self.end = 0;
    }

    /// Empties the open batch, for a checkpoint that covers what it held.
    pub fn begin_checkpoint(&mut self) {
        self.generation += u64::from(self.number > 0);
        (self.number, self.offset) = (0, 0);
        self.open.truncate(HEADER_BYTES);
    }

    /// Keeps the memory of a write that has ended, unless batches have become much smaller.
    pub fn reuse(&mut self, Write { mut bytes, .. }: Write) {
        if (self.room..=4 * self.room).contains(&bytes.capacity()) {
            bytes.clear();
            self.spare = bytes;
        }
    }

    pub fn trim(&mut self) {
        self.spare = Vec::new();
    }

    pub fn close_batch(&mut self) -> Write {
        let (length, block_bytes) = (self.open_bytes(), self.layout.block_bytes);
        let wanted = if self.number == 0 { 0 } else { self.open.len() + self.open.len() / 4 };
        self.room = wanted.max(self.room - self.room / 16);
        let mut next = std::mem::take(&mut self.spare);
        next.reserve_exact(self.room.max(HEADER_BYTES).next_multiple_of(block_bytes));
        next.resize(HEADER_BYTES, 0);
        let mut bytes = std::mem::replace(&mut self.open, next);
        let header = [MAGIC, 0, self.generation, self.number, length as u64].map(u64::to_le_bytes);
        bytes[..HEADER_BYTES].copy_from_slice(header.as_flattened());
        let checksum = xxh3_64(&bytes[2 * WORD..]);
        bytes[WORD..2 * WORD].copy_from_slice(&checksum.to_le_bytes());
        bytes.resize(bytes.len().next_multiple_of(block_bytes), 0);

        let offset = self.offset;
        (self.number, self.offset) = (self.number + 1, offset + bytes.len() as u64);
        if offset == 0 {
            self.end = self.layout.generation_bytes.max(GROWTH * self.offset);
        }
        Write { file: (self.generation % 2) as usize, offset, bytes }
    }
}

/// The latest generation, without a torn tail.
#[derive(Debug, PartialEq, Eq)]
pub struct Recovered<'a> {
    pub generation: u64,
    pub checkpoint: &'a [u8],
    pub batches: Vec<&'a [u8]>,
}

struct Batch<'a> {
    /// Its generation and number.
    place: (u64, u64),
    body: &'a [u8],
}

impl<'a> Batch<'a> {
    /// The good batch at `offset`, if its place is `wanted`.
    fn at(file: &'a [u8], offset: usize, wanted: impl Fn((u64, u64)) -> bool) -> Option<Self> {
        let bytes = file.get(offset..)?;
        let words = bytes.get(..HEADER_BYTES)?.as_chunks::<WORD>().0;
        let [magic, checksum, generation, number, length] =
            std::array::from_fn(|index| u64::from_le_bytes(words[index]));
        let batch = bytes.get(..HEADER_BYTES.checked_add(length.try_into().ok()?)?)?;
        let place = (generation, number);
        (magic == MAGIC && wanted(place) && xxh3_64(&batch[2 * WORD..]) == checksum)
            .then(|| Self { place, body: &batch[HEADER_BYTES..] })
    }
}

pub fn recover(files: [&[u8]; 2], layout: Layout) -> Result<Recovered<'_>, DiskError> {
    let checkpoint_of = |file| Some((file, Batch::at(file, 0, |(_, number)| number == 0)?));
    let latest = files.into_iter().filter_map(checkpoint_of).max_by_key(|(_, first)| first.place);
    let (file, first) = latest.ok_or(DiskError::Lost)?;
    let size = |body: &[u8]| (HEADER_BYTES + body.len()).next_multiple_of(layout.block_bytes);
    let (generation, mut offset, mut batches) = (first.place.0, size(first.body), Vec::new());
    let mut next = (generation, 1);
    while let Some(batch) = Batch::at(file, offset, |place| place == next) {
        (offset, next.1) = (offset + size(batch.body), next.1 + 1);
        batches.push(batch.body);
    }
    for file in files {
        let mut offsets = (0..file.len()).step_by(layout.block_bytes);
        if let Some(offset) = offsets.find(|&at| Batch::at(file, at, |it| it >= next).is_some()) {
            return Err(DiskError::Damaged { offset });
        }
    }
    Ok(Recovered { generation, checkpoint: first.body, batches })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::MemoryDisk;

    const SMALL: Layout = Layout { block_bytes: 64, generation_bytes: 1_000, generation_us: 0 };

    /// A disk with `count` batches, each filled with its own number, and the last write.
    fn written(count: u8) -> (MemoryDisk, Write) {
        let (mut disk, mut log) = (MemoryDisk::default(), Log::new(SMALL, 0));
        let mut batch = |nth: u8| {
            if log.needs_checkpoint(0) {
                log.begin_checkpoint();
            }
            log.open_batch().extend(vec![nth; 50 + usize::from(nth % 3) * 40]);
            log.close_batch()
        };
        (1..count).for_each(|nth| disk.write(&batch(nth)));
        (disk, batch(count))
    }

    fn last_of(files: [&[u8]; 2]) -> Result<u8, DiskError> {
        recover(files, SMALL).map(|found| found.batches.last().unwrap_or(&found.checkpoint)[0])
    }

    #[test]
    fn a_log_cut_at_any_byte_of_its_last_batch_opens_without_it() {
        let mut checkpoints = 0;
        for count in 2..40 {
            let (_, last) = written(count);
            checkpoints += u32::from(last.is_checkpoint());
            let end = last.bytes.iter().rposition(|&byte| byte != 0).unwrap() + 1;
            for cut in (0..end).chain([last.bytes.len()]) {
                let (mut disk, mut last) = written(count);
                last.bytes.truncate(cut);
                disk.write(&last);
                let expected = if cut < end { count - 1 } else { count };
                assert_eq!(last_of(disk.files()).unwrap(), expected, "{count} cut at {cut}");
            }
        }
        assert!(checkpoints >= 3, "both files were reused");
    }

    /// No place in the log is stored apart from the data up to it, so none can run ahead.
    #[test]
    fn a_checkpoint_that_is_cut_at_any_byte_leaves_the_generation_before() {
        let layout = Layout { block_bytes: 64, generation_bytes: 0, generation_us: 0 };
        let (mut log, mut disk) = (Log::new(layout, 0), MemoryDisk::default());
        for body in ["old", "step"] {
            log.open_batch().extend(body.as_bytes());
            disk.write(&log.close_batch());
        }
        log.begin_checkpoint();
        log.open_batch().extend([7; 100]);
        let checkpoint = log.close_batch().bytes;
        for kept in 0..=HEADER_BYTES + 100 {
            let found = recover([disk.files()[0], &checkpoint[..kept]], layout).unwrap();
            let is_whole = kept == HEADER_BYTES + 100;
            let expected = if is_whole { (&[7; 100][..], 0) } else { (&b"old"[..], 1) };
            assert_eq!((found.checkpoint, found.batches.len()), expected);
        }
    }

    #[test]
    fn damage_to_any_byte_before_the_last_batch_is_refused() {
        let (mut disk, last) = written(22);
        disk.write(&last);
        assert!(last.offset > 256);
        for offset in 0..last.offset as usize {
            let mut files = disk.files().map(<[u8]>::to_vec);
            files[last.file][offset] ^= 0x10;
            match last_of([&files[0], &files[1]]) {
                Ok(found) => assert_eq!((found, disk.files()[last.file][offset]), (22, 0)),
                Err(error) => assert!(matches!(error, DiskError::Damaged { .. }), "{error}"),
            }
        }
        assert!(matches!(last_of([&[], &[0; 500]]), Err(DiskError::Lost)));
    }

    #[test]
    fn a_young_generation_runs_over_its_size_but_not_without_bound() {
        let ends_at = |age_us| {
            let mut log = Log::new(Layout { generation_us: 10, ..SMALL }, 0);
            let offsets = std::iter::repeat_with(|| {
                let offset = log.close_batch().offset;
                (offset, log.needs_checkpoint(age_us))
            });
            offsets.take(999).find_map(|(offset, is_due)| is_due.then_some(offset))
        };
        assert_eq!([ends_at(10), ends_at(9)], [Some(960), Some(3_968)]);
    }

    #[test]
    fn the_files_stop_growing() {
        let bytes = |count| written(count).0.files().map(<[u8]>::len).into_iter().max().unwrap();
        assert!(bytes(250) <= bytes(25) + 3 * SMALL.block_bytes);
    }
}
