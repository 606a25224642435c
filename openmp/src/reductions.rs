//! Task reductions: each thread has a private copy of every variable, which the program merges.

use std::sync::Arc;

use crate::block::Block;

#[derive(Clone, Copy)]
pub(crate) struct Variable {
    pub original: usize,
    /// Where its copy is within a thread's part.
    pub offset: usize,
}

#[derive(Clone)]
pub(crate) struct Reductions {
    /// A part for each thread.
    pub copies: Arc<Block>,
    pub part_size: usize,
    pub variables: Vec<Variable>,
}

impl Reductions {
    /// For the address of a variable, or of any thread's copy: the variable, and `thread`'s copy.
    pub fn find(&self, address: usize, thread: usize) -> Option<(usize, usize)> {
        let start = self.copies.address();
        let variable = match address
            .checked_sub(start)
            .filter(|&it| it < self.copies.len())
        {
            None => *self.variables.iter().find(|it| it.original == address)?,
            Some(distance) => {
                let offset = distance % self.part_size.max(1);
                let known = self.variables.iter().find(|it| it.offset == offset);
                Variable {
                    original: known.map_or(0, |it| it.original),
                    offset,
                }
            }
        };
        Some((
            variable.original,
            start + thread * self.part_size + variable.offset,
        ))
    }
}
