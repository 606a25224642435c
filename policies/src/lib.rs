//! The Minos allocator as a pure state machine.
