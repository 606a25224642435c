//! User-level threads that share cores through minosd.
