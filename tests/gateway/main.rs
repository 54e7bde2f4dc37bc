//! Drives the real server on loopback. It is one program, because each more would take as long again to link.

mod harness;

mod books;
mod example_config;
