//! Stacks that are mapped ahead of need, so that a spawn can fail instead of the thread's start.
//!
//! Only C's `minos_spawn` books one. A new thread falls back on them when no stack can be mapped.

use super::lock::Mutex;
use super::stack::Stack;

/// Stacks beyond those booked, for stolen halves of joins and loops, which book none.
const MARGIN: usize = 4;
/// How many unbooked stacks stay mapped, so that a steady stream of spawns maps none.
const MOST_UNBOOKED: usize = 64;

pub(crate) struct Reserve {
    stack_size: usize,
    stock: Mutex<Stock>,
}

#[derive(Default)]
struct Stock {
    stacks: Vec<Stack>,
    booked: usize,
}

impl Reserve {
    pub fn new(stack_size: usize) -> Self {
        Self {
            stack_size,
            stock: Mutex::default(),
        }
    }

    /// Makes sure of a stack for one more thread.
    pub fn book(&self) -> nix::Result<()> {
        let mut stock = self.stock.lock();
        while stock.stacks.len() <= stock.booked + MARGIN {
            stock.stacks.push(Stack::new(self.stack_size)?);
        }
        stock.booked += 1;
        Ok(())
    }

    /// A thread that booked a stack has started, on whichever stack.
    pub fn settle(&self) {
        let mut stock = self.stock.lock();
        stock.booked -= 1;
        let is_surplus = stock.stacks.len() > stock.booked + MOST_UNBOOKED;
        let surplus = stock.stacks.pop_if(|_| is_surplus);
        // Unmapping is slow, so it comes after the lock.
        drop((stock, surplus));
    }

    /// A new stack or, failing that, one from the reserve.
    pub fn obtain(&self) -> nix::Result<Stack> {
        Stack::new(self.stack_size).or_else(|errno| self.stock.lock().stacks.pop().ok_or(errno))
    }
}
