//! The C library as its users get it: installed by `install`, and found through pkg-config.

mod behaviour;
mod examples;
mod files;
mod prefix;
mod switch;
