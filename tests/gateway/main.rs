//! Drives the real server on loopback. It is one program, because each more would take as long again to link.

mod harness;
#[path = "../../crates/core/tests/properties/oracle.rs"]
mod oracle;

mod archive;
mod books;
mod channels;
mod clients;
mod config_file;
mod demo;
mod example_config;
mod faults;
mod isolation;
mod nats;
mod operations;
mod private;
mod reselling;
mod upstream;

/// As in the binary. The simulation spends much of its time allocating.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
