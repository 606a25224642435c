//! Parallel loops. A loop runs in order, and gives away half of what is left whenever the job has
//! a use for more threads, so it needs no grain size.

use std::ops::Range;

use crate::enter::enter;
use crate::join::join_on;
use crate::tasks::Kind;
use crate::threads::context::Context;

/// Calls `body` with each index in `range`, in parallel.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// use std::sync::atomic::{AtomicUsize, Ordering};
///
/// let sum = AtomicUsize::new(0);
/// minos::parallel_for(0..100, |i| {
///     sum.fetch_add(i, Ordering::Relaxed);
/// });
/// assert_eq!(sum.into_inner(), 4950);
/// ```
///
/// One index may run after another on the same thread, so they must not wait for each other. Use
/// [`scope`](crate::scope) for threads that do.
pub fn parallel_for(range: Range<usize>, body: impl Fn(usize) + Sync) {
    parallel_reduce(range, || (), body, |(), ()| ());
}

/// Calls `body` with the number and contents of each `chunk_len` elements of `slice`, in parallel.
/// The last chunk may be shorter.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let mut image = vec![0; 640 * 480];
/// minos::parallel_chunks_mut(&mut image, 640, |y, row| row.fill(y));
/// assert_eq!(image[640 * 7], 7);
/// ```
///
/// # Panics
/// If `chunk_len` is zero.
pub fn parallel_chunks_mut<T: Send>(
    slice: &mut [T],
    chunk_len: usize,
    body: impl Fn(usize, &mut [T]) + Sync,
) {
    assert!(
        chunk_len > 0,
        "chunk_len is 0; a chunk needs at least one element"
    );
    let chunks = Chunks {
        first: 0,
        chunk_len,
        slice,
    };
    let map = |(index, chunk)| body(index, chunk);
    Reduction {
        identity: || (),
        map,
        combine: |(), ()| (),
    }
    .start(chunks);
}

/// Maps each index in `range` to a value, and combines the values in parallel.
///
/// Values are combined in the order of their indexes, but how they are grouped varies from run to
/// run. So `combine` must be associative, and a floating-point sum may differ in its last digits.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let text = minos::parallel_reduce(0..5, String::new, |i| i.to_string(), |a, b| a + &b);
/// assert_eq!(text, "01234");
/// ```
pub fn parallel_reduce<T: Send>(
    range: Range<usize>,
    identity: impl Fn() -> T + Sync,
    map: impl Fn(usize) -> T + Sync,
    combine: impl Fn(T, T) -> T + Sync,
) -> T {
    Reduction {
        identity,
        map,
        combine,
    }
    .start(range)
}

/// The items that a loop has yet to visit.
trait Items: Iterator + Sized + Send {
    fn can_split(&self) -> bool;
    fn halves(self) -> (Self, Self);
}

impl Items for Range<usize> {
    #[inline]
    fn can_split(&self) -> bool {
        self.len() > 1
    }

    fn halves(self) -> (Self, Self) {
        let middle = self.start + self.len() / 2;
        (self.start..middle, middle..self.end)
    }
}

struct Chunks<'a, T> {
    first: usize,
    chunk_len: usize,
    slice: &'a mut [T],
}

impl<'a, T> Iterator for Chunks<'a, T> {
    type Item = (usize, &'a mut [T]);

    fn next(&mut self) -> Option<Self::Item> {
        let len = self.chunk_len.min(self.slice.len());
        let chunk = self
            .slice
            .split_off_mut(..len)
            .filter(|chunk| !chunk.is_empty())?;
        self.first += 1;
        Some((self.first - 1, chunk))
    }
}

impl<T: Send> Items for Chunks<'_, T> {
    fn can_split(&self) -> bool {
        self.slice.len() > self.chunk_len
    }

    fn halves(self) -> (Self, Self) {
        let Self {
            first,
            chunk_len,
            slice,
        } = self;
        let half = slice.len().div_ceil(chunk_len) / 2;
        let (left, right) = slice.split_at_mut(half * chunk_len);
        (
            Self {
                first,
                chunk_len,
                slice: left,
            },
            Self {
                first: first + half,
                chunk_len,
                slice: right,
            },
        )
    }
}

struct Reduction<Identity, Map, Combine> {
    identity: Identity,
    map: Map,
    combine: Combine,
}

impl<T, Identity, Map, Combine> Reduction<Identity, Map, Combine>
where
    T: Send,
    Identity: Fn() -> T + Sync,
    Combine: Fn(T, T) -> T + Sync,
    Map: Sync,
{
    fn start<I: Items>(&self, items: I) -> T
    where
        Map: Fn(I::Item) -> T,
    {
        enter(|cx| self.resume(cx, (self.identity)(), items))
    }

    fn resume<I: Items>(&self, cx: &Context, mut total: T, mut items: I) -> T
    where
        Map: Fn(I::Item) -> T,
    {
        loop {
            if cx.is_piece_wanted() && items.can_split() {
                let (left, right) = items.halves();
                let (left, right) = join_on(
                    cx,
                    Kind::Piece,
                    || self.resume(cx, total, left),
                    || self.start(right),
                );
                return (self.combine)(left, right);
            }
            let Some(item) = items.next() else {
                return total;
            };
            total = (self.combine)(total, (self.map)(item));
            cx.checkpoint();
        }
    }
}
